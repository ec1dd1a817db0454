"""Telling a point source from a patch of noisy pixels that happens to fit part of a shadow."""

import numpy as np

from retrigger.arrays import Floats, Singles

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


def _square_sums(images: Singles) -> Floats:
    table = np.zeros((len(images), images.shape[1] + 1, images.shape[2] + 1))
    table[:, 1:, 1:] = images.cumsum(axis=1, dtype=float).cumsum(axis=2)
    bands = table[:, PATCH_PIXELS:] - table[:, :-PATCH_PIXELS]
    return bands[:, :, PATCH_PIXELS:] - bands[:, :, :-PATCH_PIXELS]
