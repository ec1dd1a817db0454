"""The Earth as seen from orbit: a sphere with an opaque atmosphere."""

import numpy as np

from retrigger.arrays import Floats

EARTH_RADIUS_M = 6_378_137.0
ATMOSPHERE_KM = 100.0


def earth_disc(position_m: Floats, atmosphere_km: float = ATMOSPHERE_KM) -> tuple[Floats, Floats]:
    """The nadir, in the frame of `position_m`, and the cosine of the disc's angular radius.

    A direction is occulted when its dot product with the nadir exceeds that cosine. An unknown
    (NaN) position therefore occults nothing.
    """
    distance_m = np.linalg.norm(position_m, axis=-1)
    sine = np.minimum((EARTH_RADIUS_M + 1000 * atmosphere_km) / distance_m, 1)
    return -position_m / distance_m[..., None], np.sqrt(1 - sine**2)


def limb_angle_deg(
    direction: Floats, position_m: Floats, atmosphere_km: float = ATMOSPHERE_KM
) -> Floats:
    """Height of a direction above the limb: negative behind the Earth."""
    nadir, radius_cosine = earth_disc(position_m, atmosphere_km)
    from_nadir = np.arccos(np.clip(np.sum(direction * nadir, axis=-1), -1, 1))
    return np.degrees(from_nadir - np.arccos(radius_cosine))
