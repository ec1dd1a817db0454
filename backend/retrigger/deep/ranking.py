"""The one statistic by which everything that the deep search finds is ranked.

The square of a rank is twice the logarithm of the odds for a source, up to a constant:

    rank^2 = S/N^2 + count gain - 2 ln(1 + 40 s / duration) - 1.5 ln(1 / coded fraction).

The last two terms are priors. Short windows are many, and few bursts are bright enough to be
seen where little of the detector is coded.

Two corners have errors beyond the photon noise, and are trusted less: windows over 40 s, in which
the background's structure shows, and directions coded on under 0.15 of the detector.
"""

import numpy as np
from numpy.typing import ArrayLike

from retrigger.arrays import Floats

FLOOR_RANK = 5.5
"""Peaks are kept from here up."""

_MANY_WINDOWS_BELOW_S = 40.0
# Count excesses that are no point source are taken to be as common as noise of this S/N.
_UNEXPLAINED_EXCESS_SNR = 5.0
# The count rate may have been badly predicted, so its word against a source is bounded too.
_MAX_LOSS = 9.0
MAX_COUNT_GAIN = _UNEXPLAINED_EXCESS_SNR**2
# Through less of the detector than this, a few flawed pixels can pass for a shadow.
_FEW_PIXELS_FRACTION = 0.15


def count_gain(image_snr: ArrayLike, excess_snr: ArrayLike, strength: ArrayLike) -> Floats:
    """What the count excess adds to the square of the image's S/N.

    The two are independent measurements of one flux, and `strength` is the second's expected S/N
    over the first's. The joint S/N is their weighted sum. The null hypothesis also allows an
    excess that casts no shadow, such as a shower, so that no excess makes a source by itself.
    """
    image, excess, ratio = np.asarray(image_snr), np.asarray(excess_snr), np.asarray(strength)
    joint = np.maximum(image + ratio * excess, 0) / np.hypot(1, ratio)
    unexplained = np.logaddexp(0, (np.maximum(excess, 0) ** 2 - _UNEXPLAINED_EXCESS_SNR**2) / 2)
    return np.maximum(joint**2 - image**2 - 2 * unexplained, -_MAX_LOSS)


def duration_penalty(duration_s: ArrayLike) -> Floats:
    return 2 * np.log1p(_MANY_WINDOWS_BELOW_S / np.asarray(duration_s))


def rank(image_snr: float, gain: float, duration_s: float, coded_fraction: float) -> float:
    coded = max(coded_fraction, 1e-3)
    penalty = duration_penalty(duration_s) - 1.5 * np.log(coded)
    penalty += 4 * max(np.log(_FEW_PIXELS_FRACTION / coded), 0)
    penalty += 2 * max(np.log(duration_s / _MANY_WINDOWS_BELOW_S), 0)
    trusted_square = max(image_snr, 0) ** 2 * min(coded / _FEW_PIXELS_FRACTION, 1)
    return float(np.sqrt(max(trusted_square + gain - penalty, 0)))
