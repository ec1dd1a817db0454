"""Balanced correlation (Goldwurm et al. 2003): a flat shadowgram gives zero in every direction."""

from functools import lru_cache

import numpy as np

from retrigger.arrays import Flags, Singles
from retrigger.instrument.camera import Camera
from retrigger.trigger.correlation import correlate, correlator_of

# With less than about one open or one closed pixel there is nothing to balance.
MIN_BALANCED_PIXELS = 0.987


class Deconvolver:
    """For one set of working pixels. Shadowgrams must be zero on the others."""

    def __init__(self, camera: Camera, used: Flags, min_coded_pixels: int) -> None:
        self._correlator = correlator_of(camera)
        shape = (2, *camera.sky_shape)
        weights = used.astype(np.float32)
        self._gains = np.zeros(shape, dtype=np.float32)
        self._gains[0] = 1  # gains of (1, 0) give M*weights, and (0, 1) the box sum
        open_pixels = self(weights, weights)[0]
        self._gains[0], self._gains[1] = 0, 1
        coded_pixels = self(weights, weights)[1]
        closed_pixels = coded_pixels - open_pixels

        self.coded: Flags = (coded_pixels >= min_coded_pixels) & (
            np.minimum(open_pixels, closed_pixels) > MIN_BALANCED_PIXELS
        )
        balance = open_pixels / np.maximum(closed_pixels, MIN_BALANCED_PIXELS)
        self._gains[0], self._gains[1] = (1 + balance) * self.coded, balance * self.coded

    def __call__(self, cleaned: Singles, raw: Singles) -> Singles:
        """Counts from `cleaned` and variance from `raw`, stacked; zero where not coded."""
        sky = np.empty(self._gains.shape, dtype=np.float32)
        correlate(self._correlator, cleaned, raw, self._gains, sky)
        return sky


@lru_cache(maxsize=24)
def deconvolver_of(camera: Camera, used: bytes, min_coded_pixels: int) -> Deconvolver:
    return Deconvolver(camera, np.frombuffer(used, bool).reshape(camera.shape), min_coded_pixels)
