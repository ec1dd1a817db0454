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
    terms = np.stack([shadow * cleaned, shadow**2, shadow**2 * variance])
    squares = _square_sums(terms)
    inside = squares.reshape(3, -1)[:, np.argmax(squares[0])]
    outside = terms.sum(axis=(1, 2), dtype=float) - inside
    signal, power, noise = np.column_stack([inside, outside])
    if power.min() < 1:
        return False
    here, elsewhere = signal / power
    error = np.sqrt(np.sum(noise / power**2))
    is_faint = elsewhere < _MAX_SHARE_ELSEWHERE * here
    return bool(is_faint and here - elsewhere > _MIN_DIFFERENCE_SIGMA * error)


@njit(cache=True)
def _square_sums(images: Singles) -> Floats:
    """Over every square of `PATCH_PIXELS` that fits on the detector."""
    count, rows, columns = images.shape
    sums = np.zeros((count, rows - PATCH_PIXELS + 1, columns - PATCH_PIXELS + 1))
    for index in range(count):
        for top in range(sums.shape[1]):
            band, line = np.zeros(columns), sums[index, top]
            for row in images[index, top : top + PATCH_PIXELS]:
                for column in range(columns):
                    band[column] += row[column]
            for left in range(len(line)):
                for step in range(PATCH_PIXELS):
                    line[left] += band[left + step]
    return sums
