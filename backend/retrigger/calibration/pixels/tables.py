"""A measured response as the `pixels` of a parameter set."""

import numpy as np

from retrigger.arrays import Flags, Floats
from retrigger.calibration.pixels.response import Response
from retrigger.calibration.pixels.tiles import ratio
from retrigger.imaging.efficiency import DECIMALS, MIN_EFFICIENCY
from retrigger.parameters.model import EfficiencyTable, ParameterSet, Pixels

MAX_NOISE_SHARE = 0.04
"""A pixel is left out of a band where noise makes more than this share of its counts."""
MAX_EFFICIENCY = 2.0
"""No pixel stops twice the photons of its neighbours, so more than this is noise too."""


def members(response: Response, e_min_kev: float, e_max_kev: float) -> Flags:
    """Which of the response's bands make up that one."""
    return np.array([e_min_kev <= b.e_min_kev and b.e_max_kev <= e_max_kev for b in response.bands])


def calibrated_set(parameters: ParameterSet, response: Response, keep_noisy: bool) -> ParameterSet:
    """With a table for each strip and each finer band. Pixels that were excluded stay so."""
    bands_kev = {(band.e_min_kev, band.e_max_kev) for band in (*parameters.strips, *response.bands)}
    excluded = response.dead | response.hot
    if parameters.pixels.efficiency is not None:
        excluded |= np.array(parameters.pixels.efficiency) == 0
    pixels = {
        "excluded": [*parameters.pixels.excluded, *np.argwhere(excluded).tolist()],
        "efficiency": None,
        "efficiency_tables": [_table(response, *band, keep_noisy) for band in bands_kev],
    }
    return parameters.replace(pixels=pixels)


def with_calibration(parameters: ParameterSet, calibrated: Pixels) -> ParameterSet:
    """Another set, given a calibration's tables and excluded pixels. It keeps its own as well."""
    excluded = [*parameters.pixels.excluded, *calibrated.excluded]
    if parameters.pixels.efficiency is not None:
        excluded += np.argwhere(np.array(parameters.pixels.efficiency) == 0).tolist()
    tables = calibrated.efficiency_tables
    return parameters.replace(
        pixels={"excluded": excluded, "efficiency": None, "efficiency_tables": tables}
    )


def _table(
    response: Response, e_min_kev: float, e_max_kev: float, keep_noisy: bool
) -> EfficiencyTable:
    inside = members(response, e_min_kev, e_max_kev)
    rates = response.background_rates * inside
    shares = rates / rates.sum() if rates.any() else inside / inside.sum()
    efficiency: Floats = np.tensordot(shares, response.estimate.efficiency, 1)

    is_noisy = efficiency > MAX_EFFICIENCY
    if not keep_noisy:
        is_noisy |= np.tensordot(shares, response.noise, 1) > MAX_NOISE_SHARE
    # The usable pixels average 1, so that fluxes keep their scale.
    usable = response.working & ~is_noisy & (efficiency >= MIN_EFFICIENCY)
    efficiency = ratio(efficiency, np.array(efficiency[usable].mean() if usable.any() else 1))
    efficiency = np.where(response.working, np.maximum(efficiency, 10**-DECIMALS) * ~is_noisy, 1)
    return EfficiencyTable(
        e_min_kev=e_min_kev,
        e_max_kev=e_max_kev,
        background_rate=max(round(rates.sum(), 2), 0.01),
        error=round(float(np.sqrt(max(shares @ response.estimate.covariance @ shares, 0))), 4),
        values=efficiency.round(DECIMALS).tolist(),
    )
