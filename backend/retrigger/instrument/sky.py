"""Directions on the celestial sphere, as ICRS unit vectors along a last axis of three."""

import erfa
import numpy as np
from numpy.typing import ArrayLike

from retrigger.arrays import Floats


def unit_vector(ra_deg: ArrayLike, dec_deg: ArrayLike) -> Floats:
    return erfa.s2c(np.radians(np.asarray(ra_deg, float)), np.radians(np.asarray(dec_deg, float)))


def ra_dec_deg(vector: ArrayLike) -> tuple[Floats, Floats]:
    ra, dec = erfa.c2s(vector)
    return np.degrees(ra) % 360, np.degrees(dec)


def separation_deg(first: ArrayLike, second: ArrayLike) -> Floats:
    return np.degrees(erfa.sepp(first, second))


def galactic_deg(ra_deg: ArrayLike, dec_deg: ArrayLike) -> tuple[Floats, Floats]:
    longitude, latitude = erfa.icrs2g(np.radians(ra_deg), np.radians(dec_deg))
    return np.degrees(longitude), np.degrees(latitude)


def from_galactic_deg(longitude_deg: ArrayLike, latitude_deg: ArrayLike) -> tuple[Floats, Floats]:
    ra, dec = erfa.g2icrs(np.radians(longitude_deg), np.radians(latitude_deg))
    return np.degrees(ra), np.degrees(dec)


def sun_direction(mjd_tt: ArrayLike) -> Floats:
    """Geocentric and geometric: aberration, 0.006 degree, is left out."""
    earth_from_sun, _ = erfa.epv00(erfa.DJM0, mjd_tt)
    return erfa.pn(-earth_from_sun["p"])[1]


def moon_direction(mjd_tt: ArrayLike) -> Floats:
    """Geocentric, to about 0.005 degree. From low orbit the parallax reaches 1 degree."""
    return erfa.pn(erfa.moon98(erfa.DJM0, mjd_tt)["p"])[1]
