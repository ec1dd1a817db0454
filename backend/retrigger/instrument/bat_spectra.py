"""ECLAIRs count rates estimated from Swift/BAT's 14-195 keV flux and photon index.

Two thirds of the Crab's counts fall below BAT's band, and accreting sources flatten there: the
BAT power law, carried down to 4 keV, makes Sco X-1 ten times too bright. So the spectrum is
broken at 14 keV. Variability and absorption leave the result good to a factor of about two.

The indices below the break are this project's assumption. As a check, for 18 persistent soft
binaries the estimate in mCrab is 0.25 to 0.97 times their soft X-ray flux in microjanskys (about
one to the mCrab) in Liu et al. 2007, with a median of 0.53. A ratio below one is expected, as they
lack the Crab's hard counts.

`bright_sources.csv` holds the 146 brightest persistent sources by this estimate, with LMC X-1, LMC
X-3 and two magnetars whose soft emission BAT misses. BAT's figures are averages over 2004-2010. Six
positions are from Liu et al., as NASA's HEASARC serves it. So is the flux of 4U 1957+11, which
takes that median and those binaries' typical index.
"""

import re
from functools import cache

import numpy as np

from retrigger.arrays import Floats
from retrigger.instrument.builtin import eclairs
from retrigger.instrument.response import effective_area_cm2

BREAK_KEV = 14.0
CRAB_FLUX_CGS, CRAB_BAT_INDEX = 2.386e-8, 2.15  # as BAT measures them

_ENERGY_KEV = np.geomspace(4, 120, 400)
_BAT_ENERGY_KEV = np.geomspace(BREAK_KEV, 195, 400)
_TRIAL_INDICES = np.linspace(-3, 10, 261)


def estimate_from_bat(flux_cgs: float, bat_index: float, kind: str) -> tuple[float, float]:
    """The 4-120 keV rate in mCrab, and the one power law with the same share below the break."""
    counts = _count_spectrum(flux_cgs, bat_index, _index_below_break(bat_index, kind))
    crab = _count_spectrum(CRAB_FLUX_CGS, CRAB_BAT_INDEX, CRAB_BAT_INDEX)
    index = np.interp(_soft_share(counts), _power_law_shares(), _TRIAL_INDICES)
    return float(f"{1000 * counts.sum() / crab.sum():.3g}"), round(float(index), 2)


def _index_below_break(bat_index: float, kind: str) -> float:
    if re.match("HMXB(?!.BH)|accreting pulsar", kind, re.IGNORECASE):
        return min(bat_index, 1.1)  # accreting pulsars are flat up to their cut-off
    # BAT sees the tail of a thermal spectrum in the steepest sources, such as Sco X-1.
    return min(bat_index, float(np.interp(bat_index, (3.5, 5.5), (CRAB_BAT_INDEX, 2.7))))


def _count_spectrum(flux_cgs: float, bat_index: float, soft_index: float) -> Floats:
    """Counts in each logarithmic energy step, up to a factor common to all sources."""
    shape = (_BAT_ENERGY_KEV / BREAK_KEV) ** -bat_index
    photons_at_break = flux_cgs / np.trapezoid(shape * _BAT_ENERGY_KEV, _BAT_ENERGY_KEV)
    index = np.where(_ENERGY_KEV < BREAK_KEV, soft_index, bat_index)
    return photons_at_break * (_ENERGY_KEV / BREAK_KEV) ** -index * _weights()


def _soft_share(counts: Floats) -> float:
    return float(counts[_ENERGY_KEV < BREAK_KEV].sum() / counts.sum())


@cache
def _weights() -> Floats:
    return effective_area_cm2(eclairs(), _ENERGY_KEV) * _ENERGY_KEV


@cache
def _power_law_shares() -> list[float]:
    return [_soft_share(_ENERGY_KEV**-index * _weights()) for index in _TRIAL_INDICES]
