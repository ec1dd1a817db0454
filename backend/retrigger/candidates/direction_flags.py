"""Peaks that lie toward the Moon or the Earth's atmosphere. The limits are this project's own.

The Moon shines in X-rays during solar flares, auroras do at high magnetic latitudes, and
thunderstorms give gamma-ray flashes. A flag says only that the direction would fit.
"""

import erfa
import numpy as np

from retrigger.arrays import Flags, Floats, Records
from retrigger.candidates.flags import PeakFlag
from retrigger.candidates.matching import MATCH_RADII
from retrigger.instrument.earth import EARTH_RADIUS_M, limb_angle_deg
from retrigger.instrument.moon import MOON_RADIUS_DEG, moon_directions
from retrigger.instrument.sky import separation_deg, unit_vector
from retrigger.observation.protocols import Observation

LOW_ORBIT_PARALLAX_DEG = 1.13
"""The most by which the Moon moves when seen from 7000 km off the Earth's centre."""
AURORA_TOP_KM, AURORA_LATITUDE_DEG = 300.0, 50.0
FLASH_TOP_KM, FLASH_LONGEST_S = 100.0, 0.081
FLASH_MARGIN_DEG = 1.0

_MAGNETIC_POLE = unit_vector(-72.8, 80.8)
"""The northern end of the centred dipole in 2025, by longitude and latitude."""
_SAMPLES = 9


def flag_directions(observation: Observation, peaks: Records) -> None:
    """Add to the `flags` of these rows of `PEAK`, in place."""
    if not len(peaks) or not observation.instrument.earth_in_view:
        return
    # From here on, the first axis is the peak's and the second a moment of its window.
    times = np.linspace(peaks["tstart"], peaks["tstop"], _SAMPLES, axis=1)
    positions_m = observation.satellite_position_m(times.ravel()).reshape(*times.shape, 3)
    directions = unit_vector(peaks["ra_deg"], peaks["dec_deg"])[:, None]

    moon = moon_directions(observation.clock, times, positions_m)
    reach_deg = MOON_RADIUS_DEG + MATCH_RADII * peaks["r90_arcmin"][:, None] / 60
    reach_deg = reach_deg + LOW_ORBIT_PARALLAX_DEG * np.isnan(positions_m[..., 0])
    is_moon = np.any(separation_deg(directions, moon) <= reach_deg, axis=1)

    is_flash = _is_below(directions, positions_m, FLASH_TOP_KM, FLASH_MARGIN_DEG)
    is_flash &= peaks["tstop"] - peaks["tstart"] <= FLASH_LONGEST_S

    is_aurora = _is_below(directions, positions_m, AURORA_TOP_KM) & ~is_flash
    lowest = _lowest_points_m(directions[is_aurora], positions_m[is_aurora])
    latitudes_deg = _magnetic_latitudes_deg(lowest, observation.clock.mjd_tt(times[is_aurora]))
    is_aurora[is_aurora] = np.any(np.abs(latitudes_deg) >= AURORA_LATITUDE_DEG, axis=1)

    peaks["flags"][is_moon] |= PeakFlag.MOON
    peaks["flags"][is_aurora] |= PeakFlag.AURORA
    peaks["flags"][is_flash] |= PeakFlag.TERRESTRIAL_FLASH


def _is_below(
    directions: Floats, positions_m: Floats, height_km: float, margin_deg: float = 0
) -> Flags:
    """Whether the line of sight dips under this height throughout the window."""
    return np.all(limb_angle_deg(directions, positions_m, height_km) < margin_deg, axis=1)


def _lowest_points_m(directions: Floats, positions_m: Floats) -> Floats:
    """Where each line of sight meets the ground or, if it never does, comes nearest to it."""
    to_nearest_m = -np.sum(positions_m * directions, axis=-1, keepdims=True)
    nearest_m = positions_m + to_nearest_m * directions
    depth_m2 = EARTH_RADIUS_M**2 - np.sum(nearest_m**2, axis=-1, keepdims=True)
    return nearest_m - np.sqrt(np.maximum(depth_m2, 0)) * directions


def _magnetic_latitudes_deg(points_m: Floats, mjd_tt: Floats) -> Floats:
    """To half a degree: precession is left out, and TT stands for UT1."""
    earth_fixed_m = erfa.rxp(erfa.rz(erfa.era00(erfa.DJM0, mjd_tt), np.eye(3)), points_m)
    return 90 - separation_deg(earth_fixed_m, _MAGNETIC_POLE)
