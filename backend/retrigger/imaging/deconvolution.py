"""Balanced correlation (Goldwurm et al. 2003), as in the paper's section 2.

For each direction, the detector pixels that see it through an open part of the mask are added,
and those behind a closed part are subtracted with the weight B = open pixels / closed pixels.
A flat shadowgram thus gives zero everywhere, whichever pixels are working.

The variance comes from the shadowgram before cleaning. As in the paper, the cleaning's own
share of it is neglected: under 1% in the detector's corners, and less elsewhere.
"""

from functools import lru_cache

import numpy as np

from retrigger.arrays import Flags, Singles
from retrigger.imaging._fft.correlation import correlate, correlator_of
from retrigger.instrument.camera import Camera

# The planes of a sky image: the paper's S_cnt and S_var.
COUNTS, VARIANCE = range(2)

# With less than about one open or one closed pixel there is nothing to balance.
MIN_BALANCED_PIXELS = 0.987

# The planes of the gains that the compiled correlation applies: 1 + B and B.
_OPEN_GAIN, _BALANCE = range(2)


class Deconvolver:
    """Turns shadowgrams into sky images, for one mask and one set of working pixels."""

    def __init__(self, camera: Camera, used: Flags, min_coded_pixels: int) -> None:
        self._correlator = correlator_of(camera)
        self._gains = np.zeros((2, *camera.sky_shape), dtype=np.float32)
        weights = used.astype(np.float32)

        # With trial gains, the correlation itself counts each direction's working pixels.
        self._gains[_OPEN_GAIN], self._gains[_BALANCE] = 1, 0
        open_pixels = self(weights, weights)[COUNTS]
        self._gains[_OPEN_GAIN], self._gains[_BALANCE] = 0, 1
        coded_pixels = self(weights, weights)[VARIANCE]
        closed_pixels = coded_pixels - open_pixels

        can_balance = np.minimum(open_pixels, closed_pixels) > MIN_BALANCED_PIXELS
        self.coded: Flags = (coded_pixels >= min_coded_pixels) & can_balance
        """The directions that enough working pixels see through the mask."""
        balance = open_pixels / np.maximum(closed_pixels, MIN_BALANCED_PIXELS)
        self._gains[_OPEN_GAIN] = (1 + balance) * self.coded
        self._gains[_BALANCE] = balance * self.coded

    def __call__(self, cleaned: Singles, variance: Singles) -> Singles:
        """The sky's `COUNTS` and `VARIANCE`, zero where it is not coded.

        Both images must be zero on the unused pixels.
        """
        sky = np.empty(self._gains.shape, dtype=np.float32)
        correlate(self._correlator, cleaned, variance, self._gains, sky)
        return sky


@lru_cache(maxsize=24)
def deconvolver_of(camera: Camera, used: bytes, min_coded_pixels: int) -> Deconvolver:
    return Deconvolver(camera, np.frombuffer(used, bool).reshape(camera.shape), min_coded_pixels)
