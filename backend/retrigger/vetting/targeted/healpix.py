"""Nested HEALPix pixels. Astropy is imported on first use, since it is slow to load."""

import numpy as np

from retrigger.arrays import Floats, Integers

_BASE_SIDE_DEG = 58.63


def pixel_count(order: int) -> int:
    return 12 * 4**order


def order_for_side(side_deg: float) -> int:
    """The highest order whose pixels are at least this wide."""
    return max(int(np.log2(_BASE_SIDE_DEG / side_deg)), 0)


def pixels_at(directions: Floats, order: int) -> Integers:
    """Of unit vectors, one to a row."""
    from astropy_healpix import xyz_to_healpix

    return xyz_to_healpix(*np.asarray(directions, float).T, 2**order, order="nested")


def pixel_centres(pixels: Integers, order: int) -> Floats:
    from astropy_healpix import healpix_to_xyz

    return np.column_stack(healpix_to_xyz(pixels, 2**order, order="nested"))


def nested_from_ring(pixels: Integers, order: int) -> Integers:
    from astropy_healpix import HEALPix

    return HEALPix(2**order).ring_to_nested(pixels)
