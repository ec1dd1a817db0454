"""Pixel weights that count the photons of one direction and cancel everything else."""

import numpy as np

from retrigger.arrays import Flags, Floats
from retrigger.instrument.sky import unit_vector
from retrigger.search.replay import Search

_NULLED_SOURCES = 20
_SAME_SOURCE_PIXELS = 2.0


class MaskWeights:
    """The source's shadow, less what a smooth background or a known source could imitate.

    Summed over photons, `image` gives the counts that the source would have given on axis with
    every pixel working, and its square gives their variance. A quadratic background and the
    brightest catalogue sources sum to zero, however they vary in time. Only pixels that see the
    direction through the mask are used.
    """

    def __init__(
        self, search: Search, pointing: int, ra_deg: float, dec_deg: float, used: Flags
    ) -> None:
        camera, attitude = search.camera, search.observation.pointings[pointing].attitude
        direction = attitude.to_camera(unit_vector(ra_deg, dec_deg))
        lit = camera.illumination(direction)
        efficiency = np.asarray(search.parameters.pixels.efficiency or 1.0)
        coded = used & _bounding_box(lit > 0) & (efficiency > 0)
        self.image: Floats = np.zeros(camera.shape)
        self.detected_share = 0.0
        """Counts detected from this direction per count on axis; 0 outside the field."""
        if coded.sum() < search.parameters.exclusion.min_coded_pixels:
            return
        shadow = (lit * efficiency * camera.pixel_share(direction))[coded]
        others = np.concatenate([_quadratic(coded), _known_shadows(search, pointing, direction)])
        basis = (others * efficiency)[:, coded].T
        unique = shadow - basis @ np.linalg.lstsq(basis, shadow, rcond=1e-6)[0]
        if unique @ shadow > 1e-3 * (shadow @ shadow):
            self.image[coded] = unique / (unique @ shadow)
            self.detected_share = float(shadow.sum())


def _bounding_box(lit: Flags) -> Flags:
    rows, columns = (
        np.maximum.accumulate(line) & np.maximum.accumulate(line[::-1])[::-1]
        for line in (np.asarray(lit.any(axis=axis)) for axis in (1, 0))
    )
    return np.outer(rows, columns)


def _quadratic(pixels: Flags) -> Floats:
    """Scaled to the coded area, which keeps the fit well conditioned when that is small."""
    y, x = (
        (axis - axis[pixels].mean()) / (axis[pixels].std() + 1)
        for axis in map(np.asarray, np.indices(pixels.shape))
    )
    return np.array([np.ones_like(x), x, y, x * x, x * y, y * y])


def _known_shadows(search: Search, pointing: int, target: Floats) -> Floats:
    camera, attitude = search.camera, search.observation.pointings[pointing].attitude
    directions = attitude.to_camera(search.catalogue.directions)
    flux_mcrab = np.array([source.flux_mcrab or 1.0 for source in search.catalogue.sources])
    brightness = flux_mcrab * camera.coded_fraction(directions) * directions[:, 0]
    offsets = np.transpose(camera.sky_pixel(directions)) - camera.sky_pixel(target)
    brightness[np.hypot(*offsets.T) < _SAME_SOURCE_PIXELS] = 0
    brightest = np.argsort(-brightness)[:_NULLED_SOURCES]
    return camera.illumination(directions[brightest[brightness[brightest] > 0]])
