"""Count rates from power-law spectra. Energy redistribution is ignored."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from retrigger.arrays import Floats
from retrigger.instrument.builtin import eclairs
from retrigger.instrument.catalogue import CRAB_PHOTON_INDEX
from retrigger.instrument.model import Instrument

CRAB_PHOTONS_AT_1_KEV = 9.7  # per cm2, second and keV

_AreaTable = tuple[tuple[float, float], ...]


def effective_area_cm2(instrument: Instrument, energy_kev: ArrayLike) -> Floats:
    """On axis and through the mask; zero outside the instrument's table."""
    return _interpolate(instrument.effective_area, energy_kev)


def on_axis_rate_per_mcrab(
    instrument: Instrument, photon_index: float, e_min_kev: float, e_max_kev: float
) -> float:
    """Counts per second in a band, for a power law that gives ECLAIRs 1 mCrab in 4-120 keV."""
    reference = eclairs().effective_area
    crab_rate = CRAB_PHOTONS_AT_1_KEV * _fold(reference, CRAB_PHOTON_INDEX, 4, 120)
    photons_at_1_kev = crab_rate / 1000 / _fold(reference, photon_index, 4, 120)
    return photons_at_1_kev * _fold(instrument.effective_area, photon_index, e_min_kev, e_max_kev)


def _interpolate(table: _AreaTable, energy_kev: ArrayLike) -> Floats:
    energies_kev, areas_cm2 = np.transpose(table)
    return np.interp(np.asarray(energy_kev, float), energies_kev, areas_cm2, left=0, right=0)


@lru_cache(maxsize=8192)
def _fold(table: _AreaTable, photon_index: float, e_min_kev: float, e_max_kev: float) -> float:
    low_kev, high_kev = max(e_min_kev, table[0][0]), min(e_max_kev, table[-1][0])
    if low_kev >= high_kev:
        return 0.0
    energy_kev = np.geomspace(low_kev, high_kev, 256)
    spectrum = _interpolate(table, energy_kev) * energy_kev**-photon_index
    return float(np.trapezoid(spectrum, energy_kev))
