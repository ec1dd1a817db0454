"""Telling a point source from a patch of noisy pixels that happens to fit part of a shadow."""

import numpy as np

from retrigger.arrays import Floats, Singles
from retrigger.compiled import njit

PATCH_PIXELS = 8
"""The side of a square that holds one 4 x 8 module of ECLAIRs, either way round."""

_MAX_SHARE_ELSEWHERE = 0.25
_MIN_DIFFERENCE_SIGMA = 5.0


def is_patch(shadow: Singles, cleaned: Singles, variance: Singles) -> bool:
    """Whether the fitted source is far fainter, and significantly so, outside one small square."""
    terms = shadow * cleaned, shadow**2, shadow**2 * variance
    squares = _square_sums(terms[0])
    top, left = divmod(int(np.argmax(squares)), squares.shape[1])
    square = np.s_[top : top + PATCH_PIXELS, left : left + PATCH_PIXELS]
    inside = np.array([term[square].sum(dtype=float) for term in terms])
    outside = np.array([term.sum(dtype=float) for term in terms]) - inside
    signal, power, noise = np.column_stack([inside, outside])
    if power.min() < 1:
        return False
    here, elsewhere = signal / power
    error = np.sqrt(np.sum(noise / power**2))
    is_faint = elsewhere < _MAX_SHARE_ELSEWHERE * here
    return bool(is_faint and here - elsewhere > _MIN_DIFFERENCE_SIGMA * error)


@njit(cache=True)
def _square_sums(image: Singles) -> Floats:
    """Over every square of `PATCH_PIXELS` that fits on the detector."""
    rows, columns = image.shape
    sums = np.zeros((rows - PATCH_PIXELS + 1, columns - PATCH_PIXELS + 1))
    band = np.empty(columns)
    for top in range(len(sums)):
        line = sums[top]
        for column in range(columns):
            band[column] = 0
            for step in range(PATCH_PIXELS):
                band[column] += image[np.uint64(top + step), column]
        for left in range(len(line)):
            for step in range(PATCH_PIXELS):
                line[left] += band[np.uint64(left + step)]
    return sums
