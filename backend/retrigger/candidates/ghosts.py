"""Ghosts of a periodic mask that noise has lifted above their source.

A ghost shares most of its detector pixels with the source, so in a weak image either may be the
maximum. Such an alert belongs to the brighter source seen a whole period away.
"""

from functools import lru_cache

import numpy as np

from retrigger.arrays import Records
from retrigger.candidates.records import NO_SOURCE
from retrigger.instrument.decoys import period_cells
from retrigger.instrument.model import Instrument

# Above this, a source leads a ghost of 86% (the worst on ISGRI) by five standard deviations.
MAX_AMBIGUOUS_SNR = 20.0
_TOLERANCE_PIXELS = 2.0
_POSITION = ["sky_row", "sky_column", "ra_deg", "dec_deg"]


def has_ghosts(instrument: Instrument) -> bool:
    return bool(np.isfinite(_periods_pixels(instrument)).any())


def fold_ghosts(alerts: Records, instrument: Instrument) -> Records:
    """The alerts, each ghost moved to the position of its source."""
    if not has_ghosts(instrument):
        return alerts
    periods, folded = _periods_pixels(instrument), alerts.copy()
    pixels = np.column_stack([alerts["sky_row"], alerts["sky_column"]])
    movable = (alerts["snr"] < MAX_AMBIGUOUS_SNR) & (alerts["source"] == NO_SOURCE)
    pending = np.argsort(-alerts["snr"], kind="stable")
    while len(pending):
        host, pending = pending[0], pending[1:]
        distances = np.abs(pixels[pending] - pixels[host])
        from_lattice = np.minimum(distances % periods, periods - distances % periods)
        related = alerts["pointing"][pending] == alerts["pointing"][host]
        related &= from_lattice.max(axis=1) < _TOLERANCE_PIXELS
        is_host = distances.max(axis=1) < _TOLERANCE_PIXELS
        is_ghost = related & ~is_host & movable[pending]
        for name in _POSITION:
            folded[name][pending[is_ghost]] = alerts[name][host]
        pending = pending[~(is_ghost | related & is_host)]
    return folded


@lru_cache(maxsize=8)
def _periods_pixels(instrument: Instrument) -> tuple[float, float]:
    cells = instrument.mask.open_cells
    pixels_per_cell = instrument.mask.cell_mm / instrument.detector.pitch_mm
    rows, columns = (period_cells(each) or np.inf for each in (cells, cells.T))
    return rows * pixels_per_cell, columns * pixels_per_cell
