"""The sky of a strip that two others make up, for the price of an addition.

The deconvolution is linear, and the paper's 4-120 keV is its 4-20 keV plus its 20-120 keV. But
each strip has its own hot pixels, efficiencies and fitted sources. So the sum is used only in
cycles whose cleaned shadowgrams are seen to add up, and the result is the same but for rounding.
"""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from retrigger.arrays import Singles
from retrigger.compiled import njit
from retrigger.imaging.stacking import Frame
from retrigger.parameters.model import Strip

# Rounding in single precision stays several times lower, even beside Sco X-1.
_MAX_SNR_ERROR = 3e-4
_MAX_VARIANCE_ERROR = 1e-6

Parts = dict[int, tuple[int, int]]
"""For a strip's slot, those of its lower and upper part."""


def parts_of(strips: Sequence[Strip]) -> Parts:
    """Narrow strips come first, so that a part which is itself a sum precedes its whole."""
    slots = sorted(range(len(strips)), key=lambda n: strips[n].e_max_kev - strips[n].e_min_kev)
    return {
        whole: (lower, upper)
        for whole, lower, upper in permutations(slots, 3)
        if strips[lower].e_min_kev == strips[whole].e_min_kev
        and strips[lower].e_max_kev == strips[upper].e_min_kev
        and strips[upper].e_max_kev == strips[whole].e_max_kev
    }


def deconvolve_strips(frames: Sequence[Frame], parts: Parts) -> list[Singles]:
    """The sky of each strip of one exposure."""
    skies = {slot: _deconvolve(frame) for slot, frame in enumerate(frames) if slot not in parts}
    for whole, (lower, upper) in parts.items():
        if _is_sum(frames[whole], frames[lower], frames[upper]):
            skies[whole] = skies[lower] + skies[upper]
        else:
            skies[whole] = _deconvolve(frames[whole])
    return [skies[slot] for slot in range(len(frames))]


def _deconvolve(frame: Frame) -> Singles:
    return frame.deconvolver(frame.cleaned, frame.shadowgram.variance)


def _is_sum(whole: Frame, lower: Frame, upper: Frame) -> bool:
    if not whole.deconvolver is lower.deconvolver is upper.deconvolver:
        return False
    variances = whole.shadowgram.variance, lower.shadowgram.variance, upper.shadowgram.variance
    return _adds_up(whole.cleaned, lower.cleaned, upper.cleaned, *variances)


@njit(cache=True, fastmath=True)
def _adds_up(
    cleaned: Singles,
    lower_cleaned: Singles,
    upper_cleaned: Singles,
    variance: Singles,
    lower_variance: Singles,
    upper_variance: Singles,
) -> bool:
    """A difference shifts an S/N by at most its norm, over the noise of one pixel."""
    squared_difference = variance_difference = total_variance = np.float32(0)
    for row in range(cleaned.shape[0]):
        for column in range(cleaned.shape[1]):
            at = row, column
            squared_difference += (cleaned[at] - lower_cleaned[at] - upper_cleaned[at]) ** 2
            variance_difference += abs(variance[at] - lower_variance[at] - upper_variance[at])
            total_variance += variance[at]
    return bool(
        squared_difference <= _MAX_SNR_ERROR**2 * total_variance / variance.size
        and variance_difference <= _MAX_VARIANCE_ERROR * total_variance
    )
