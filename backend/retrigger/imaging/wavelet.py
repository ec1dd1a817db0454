"""The a trous approximation of a shadowgram (Dagoneau & Schanne 2022, equation 2)."""

from functools import cache

import numpy as np

from retrigger.arrays import Flags, Integers, Singles
from retrigger.compiled import njit

FILTERS = {"h3": np.array([1, 2, 1]) / 4, "h5": np.array([1, 4, 6, 4, 1]) / 16}


@cache
def _taps(filter_name: str, scale: int) -> Singles:
    """Equation 2: every pass up to `scale` along one axis, as one filter. H is separable."""
    taps = np.ones(1)
    for hole in (2**step for step in range(scale)):
        with_holes = np.kron(FILTERS[filter_name], np.eye(1, hole)[0])
        taps = np.convolve(taps, np.trim_zeros(with_holes))
    return taps.astype(np.float32)


@cache
def _mirrored(size: int, reach: int) -> Integers:
    """The pixel that stands at each place along an axis that is mirrored at both ends."""
    return np.pad(np.arange(size), reach, mode="symmetric")


class WaveletFilter:
    """Keeps the planes up to `scale`. Unused pixels have no weight: a normalised convolution."""

    def __init__(self, used: Flags, filter_name: str, scale: int) -> None:
        taps = _taps(filter_name, scale)
        self._smoothing = taps, *(_mirrored(size, len(taps) // 2) for size in used.shape)
        weight = _smooth(used.astype(np.float32), *self._smoothing)
        self._normalisation = np.divide(1, weight, out=np.zeros_like(weight), where=used)

    def __call__(self, images: Singles) -> Singles:
        """Equation 5, for one image or a stack of them, zero on the unused pixels."""
        images = np.ascontiguousarray(images, dtype=np.float32)
        if images.ndim > 2:
            return np.array([self(image) for image in images], np.float32).reshape(images.shape)
        return images - _smooth(images, *self._smoothing) * self._normalisation


@njit(cache=True)
def _smooth(image: Singles, taps: Singles, rows: Integers, columns: Integers) -> Singles:
    """`rows` and `columns` are `_mirrored`. Each pass runs over the image as one long line."""
    height, width = image.shape
    padded = np.empty((len(rows), len(columns)), dtype=np.float32)
    for row in range(len(rows)):
        line, padded_line = image[rows[row]], padded[row]
        for column in range(len(columns)):
            padded_line[column] = line[np.uint64(columns[column])]
    down = _filter_line(padded.ravel(), taps, len(columns), height * len(columns))
    across = _filter_line(down, taps, np.int64(1), len(down) - len(taps) + 1)
    smooth = np.empty_like(image)
    for row in range(height):
        line, smooth_line = across[row * len(columns) :], smooth[row]
        for column in range(width):
            smooth_line[column] = line[column]
    return smooth


@njit(fastmath={"contract"})
def _filter_line(values: Singles, taps: Singles, spacing: int, count: int) -> Singles:
    """The taps are symmetric and odd in number, so all but the middle one are applied in pairs."""
    middle, result = len(taps) // 2, np.empty(count, dtype=np.float32)
    centre = values[middle * spacing :]
    for place in range(count):
        result[place] = taps[middle] * centre[place]
    for index, tap in enumerate(taps[:middle]):
        before, after = values[index * spacing :], values[(2 * middle - index) * spacing :]
        for place in range(count):
            result[place] += tap * (before[place] + after[place])
    return result
