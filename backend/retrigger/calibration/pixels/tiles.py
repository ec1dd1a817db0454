"""Squares of neighbouring pixels, and other measures that a few wild pixels do not upset."""

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Flags, Floats
from retrigger.instrument.model import Detector

MODULE_PIXELS = 4
"""Such squares fit within the modules of ECLAIRs (4 x 8, either way round) and of ISGRI."""


class Tiles:
    """The detector cut into squares. Rows and columns that hold no pixels are not counted."""

    def __init__(self, detector: Detector, side_pixels: int = MODULE_PIXELS) -> None:
        present = detector.present
        self._row, self._column = (
            np.maximum(np.cumsum(present.any(axis=axis)) - 1, 0) // side_pixels for axis in (1, 0)
        )
        self._row_starts, self._column_starts = (
            np.flatnonzero(np.diff(tile, prepend=-1)) for tile in (self._row, self._column)
        )

    def sums(self, images: NDArray) -> Floats:
        """Over each tile of the last two axes."""
        by_row = np.add.reduceat(images, self._row_starts, axis=-2, dtype=float)
        return np.add.reduceat(by_row, self._column_starts, axis=-1)

    def spread(self, values: NDArray) -> NDArray:
        """One value for each tile, as one for each pixel."""
        return values[..., self._row[:, None], self._column]

    def quantiles(self, image: Floats, used: Flags, share: float) -> Floats:
        """That quantile of each pixel's tile, over its used pixels; NaN where it has none."""
        shape = len(self._row_starts), len(self._column_starts)
        tile = np.ravel_multi_index((self._row[:, None], self._column), shape)[used]
        ranked = np.append(image[used][np.lexsort((image[used], tile))], np.nan)
        sizes = np.bincount(tile, minlength=shape[0] * shape[1])
        chosen = np.cumsum(sizes) - sizes + (share * sizes).astype(int)
        return self.spread(ranked[np.where(sizes > 0, chosen, -1)].reshape(shape))


def robust_std(values: NDArray) -> float:
    """From the median absolute deviation."""
    return float(1.4826 * np.median(np.abs(values - np.median(values)))) if values.size else 0.0


def poisson_sigmas(counts: NDArray, expected: NDArray) -> NDArray:
    """How far counts lie from their mean, in a measure that is near normal down to a few."""
    return 2 * (np.sqrt(counts + 3 / 8) - np.sqrt(expected + 3 / 8))


def ratio(numerator: NDArray, denominator: NDArray, otherwise: float = 0.0) -> Floats:
    result = np.full(np.broadcast(numerator, denominator).shape, otherwise, dtype=float)
    return np.divide(numerator, denominator, out=result, where=denominator > 0)
