"""An event table written as it is produced."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from astropy.io import fits

from retrigger.arrays import Records
from retrigger.instrument.model import Instrument
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV, Photons
from retrigger.simulation.spectra import energy_range_kev

TICK_S = 20e-6
BELOW_THRESHOLD_FLAG = 32
BELOW_THRESHOLD_SHARE = 0.16

_FITS_BLOCK = 2880
_UNSIGNED_ZERO = 32768
_ROW = np.dtype(
    [("TIME", ">f8"), ("JDET", "u1"), ("IDET", "u1"), ("PHA", ">i2"), ("PI", ">i2"), ("FLAG", "u1")]
)


def write_events(path: Path, parts: Iterable[Records], cards: dict[str, str | float]) -> None:
    """The parts are `event_rows`, in order of time."""
    header = fits.BinTableHDU(np.empty(0, _ROW), name="ECL-EVT-CAL").header
    header.update({"TUNIT1": "s", "TZERO4": _UNSIGNED_ZERO, "TZERO5": _UNSIGNED_ZERO, **cards})
    primary = fits.PrimaryHDU().header
    primary.update(cards)
    with path.open("wb") as file:
        file.write(primary.tostring().encode())
        header_at = file.tell()
        file.write(header.tostring().encode())
        count = 0
        for rows in parts:
            file.write(rows.tobytes())
            count += len(rows)
        file.write(bytes(-file.tell() % _FITS_BLOCK))
        header["NAXIS2"] = count
        file.seek(header_at)
        file.write(header.tostring().encode())


def event_rows(
    start: float, stop: float, photons: Photons, instrument: Instrument, rng: np.random.Generator
) -> Records:
    """The photons, mixed with flagged noise below the threshold as in the archive."""
    layout, (rows, columns) = instrument.events, instrument.detector.shape
    noise = rng.poisson(len(photons.time) * BELOW_THRESHOLD_SHARE / (1 - BELOW_THRESHOLD_SHARE))
    noise_kev = rng.uniform(layout.channel_zero_kev, energy_range_kev(instrument)[0], noise)
    time = np.append(photons.time, np.sort(rng.uniform(start, stop, noise)))
    order = np.argsort(time, kind="stable")
    pixel = np.append(photons.pixel, rng.integers(rows * columns, size=noise, dtype=np.uint16))
    energy_kev = np.append((photons.energy + 0.5) / ENERGY_STEPS_PER_KEV, noise_kev)[order]
    channel = np.rint((energy_kev - layout.channel_zero_kev) / layout.channel_width_kev)

    table = np.empty(len(order), _ROW)
    table["TIME"] = start + np.floor((time[order] - start) / TICK_S) * TICK_S
    table["IDET"], table["JDET"] = np.divmod(pixel[order], columns)
    table["PHA"] = table["PI"] = channel - _UNSIGNED_ZERO
    table["FLAG"] = BELOW_THRESHOLD_FLAG * (order >= len(photons.time))
    return table
