"""The Moon as the satellite sees it, up to a degree from where the Earth's centre does."""

import erfa
import numpy as np
from numpy.typing import ArrayLike

from retrigger.arrays import Floats
from retrigger.instrument.clock import Clock

MOON_RADIUS_DEG = 0.28
"""At its nearest."""


def moon_directions(clock: Clock, times: ArrayLike, satellite_positions_m: Floats) -> Floats:
    """ICRS unit vectors, to about 0.005 degree; geocentric where a position is unknown (NaN)."""
    from_earth_m = erfa.moon98(erfa.DJM0, clock.mjd_tt(times))["p"] * erfa.DAU
    from_satellite_m = from_earth_m - np.nan_to_num(satellite_positions_m)
    return from_satellite_m / np.linalg.norm(from_satellite_m, axis=-1, keepdims=True)
