"""The two instruments that need no file."""

import hashlib
from functools import cache

import numpy as np

from retrigger.arrays import Flags
from retrigger.instrument.model import Axes, Detector, EventLayout, Instrument, Mask, pattern_of


def _stand_in_cells(size: int = 47, open_fraction: float = 0.4) -> Flags:
    """A random pattern with a closed cross.

    Cells are ranked by a hash: NumPy's generators may change between releases, and this
    pattern must not, or stored simulations would stop decoding.
    """
    cells = [(row, column) for row in range(size) for column in range(size)]
    off_cross = [cell for cell in cells if size // 2 not in cell]
    off_cross.sort(key=lambda cell: hashlib.sha256(b"%d,%d" % cell).digest())
    chosen = set(off_cross[: round(open_fraction * len(cells))])
    return np.array([cell in chosen for cell in cells]).reshape(size, size)


def _ibis_cells(size: int = 95, period: int = 53) -> Flags:
    """The modified uniformly redundant array of IBIS, repeated about its centre."""
    phase = (np.arange(size) - size // 2) % period
    is_residue = np.isin(phase, np.arange(1, period) ** 2 % period)
    cells = is_residue[:, None] == is_residue[None, :]
    cells[:, phase == 0] = True
    cells[phase == 0, :] = False
    return cells


@cache
def eclairs() -> Instrument:
    return Instrument(
        name="eclairs",
        description=(
            "SVOM/ECLAIRs. The mask's orientation, the roll sign and the channel energies are "
            "inferred, not confirmed by the mission."
        ),
        detector=Detector(rows=80, columns=80, pitch_mm=4.5, active_mm=4.0),
        mask=Mask(
            height_mm=457.7,
            cell_mm=(540 - 4.5) / 47,
            cross_mm=(540 - 4.5) / 47 + 4.5,
            stand_in=True,
            pattern=pattern_of(_stand_in_cells()),
        ),
        axes=Axes(row_sign=1, column_sign=-1, roll_sign=-1),
        events=EventLayout(
            extension="ECL-EVT-CAL",
            row_column="IDET",
            column_column="JDET",
            flag_column="FLAG",
            energy_column="ENERGY",
            channel_column="PI",
            channel_zero_kev=2.375,
            channel_width_kev=0.125,
            attitude="file",
        ),
        earth_in_view=True,
        effective_area=(
            (4, 127), (5, 200), (8, 302), (20, 342), (50, 350), (80, 290), (120, 156), (150, 91),
        ),
        r90_at_unit_snr_arcmin=77.0,
        r90_systematic_arcmin=2.0,
    )  # fmt: skip


@cache
def isgri() -> Instrument:
    return Instrument(
        name="isgri",
        description=(
            "INTEGRAL/IBIS-ISGRI. The mask offsets were fitted on one source. The effective area "
            "and the error law are this project's rough estimates."
        ),
        detector=Detector(
            rows=134,
            columns=130,
            pitch_mm=4.6,
            active_mm=4.0,
            gap_rows=(32, 33, 66, 67, 100, 101),
            gap_columns=(64, 65),
        ),
        mask=Mask(height_mm=3200.0, cell_mm=11.2, pattern=pattern_of(_ibis_cells())),
        axes=Axes(row_sign=1, column_sign=1, row_offset_mm=7.18, column_offset_mm=3.31),
        events=EventLayout(
            extension="ISGR-EVTS-ALL",
            row_column="DETZ",
            column_column="DETY",
            flag_column="SELECT_FLAG",
            energy_column="ISGRI_ENERGY",
            gti_extension="IBIS-GNRL-GTI",
            attitude="header",
        ),
        earth_in_view=False,
        effective_area=((15, 50), (20, 300), (30, 800), (60, 1000), (100, 850), (500, 60)),
        r90_at_unit_snr_arcmin=12.0,
        r90_systematic_arcmin=1.0,
    )


BUILTIN_INSTRUMENTS = {"eclairs": eclairs, "isgri": isgri}
