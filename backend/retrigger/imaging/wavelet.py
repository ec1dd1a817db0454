"""The a trous approximation of a shadowgram (Dagoneau & Schanne 2022, equation 2)."""

from functools import cache

import numpy as np

from retrigger.arrays import Flags, Integers, Singles
from retrigger.compiled import njit

FILTERS = {"h3": np.array([1, 2, 1]) / 4, "h5": np.array([1, 4, 6, 4, 1]) / 16}


@cache
def _mirrored(size: int, reach: int) -> Integers:
    """The pixel that stands at each place along an axis that is mirrored at both ends."""
    return np.pad(np.arange(size), reach, mode="symmetric")


class WaveletFilter:
    """Keeps the planes up to `scale`. Unused pixels have no weight: a normalised convolution."""

    def __init__(self, used: Flags, filter_name: str, scale: int) -> None:
        taps = FILTERS[filter_name].astype(np.float32)
        reach = len(taps) // 2 * (2**scale - 1)
        self._smoothing = taps, scale, *(_mirrored(size, reach) for size in used.shape)
        weight = _smooth(used.astype(np.float32), *self._smoothing)
        self._normalisation = np.divide(1, weight, out=np.zeros_like(weight), where=used)

    def __call__(self, images: Singles) -> Singles:
        """Equation 5, for one image or a stack of them, zero on the unused pixels."""
        images = np.ascontiguousarray(images, dtype=np.float32)
        if images.ndim > 2:
            return np.array([self(image) for image in images], np.float32).reshape(images.shape)
        return _less_smooth(images, self._normalisation, *self._smoothing)


@njit(cache=True)
def _less_smooth(
    image: Singles,
    normalisation: Singles,
    taps: Singles,
    scale: int,
    rows: Integers,
    columns: Integers,
) -> Singles:
    result = _smooth(image, taps, scale, rows, columns)
    values, pixels, factors = result.ravel(), image.ravel(), normalisation.ravel()
    for pixel in range(len(values)):
        values[pixel] = pixels[pixel] - values[pixel] * factors[pixel]
    return result


@njit(cache=True)
def _smooth(
    image: Singles, taps: Singles, scale: int, rows: Integers, columns: Integers
) -> Singles:
    """Equation 2, whose H is separable. Each pass runs over the padded image as one long line."""
    values = _padded(image, rows, columns).ravel()
    for spacing in (len(columns), 1):
        for step in range(scale):
            values = _filter_line(values, taps, spacing * 2**step)
    smooth = np.empty_like(image)
    for row in range(len(image)):
        line, smooth_line = values[row * len(columns) :], smooth[row]
        for column in range(len(smooth_line)):
            smooth_line[column] = line[column]
    return smooth


@njit
def _padded(image: Singles, rows: Integers, columns: Integers) -> Singles:
    """`rows` and `columns` are `_mirrored`."""
    padded = np.empty((len(rows), len(columns)), dtype=np.float32)
    reach = (len(columns) - image.shape[1]) // 2
    for row in range(len(rows)):
        line, padded_line, middle = image[rows[row]], padded[row], padded[row, reach:]
        for column in range(len(line)):
            middle[column] = line[column]
        for left in range(reach):
            right = len(columns) - 1 - left
            padded_line[left], padded_line[right] = line[columns[left]], line[columns[right]]
    return padded


@njit(fastmath={"contract"})
def _filter_line(values: Singles, taps: Singles, spacing: int) -> Singles:
    """Shorter by the filter's span. The taps are symmetric, so they are applied in pairs."""
    middle = len(taps) // 2
    result = np.empty(len(values) - 2 * middle * spacing, dtype=np.float32)
    centre, first, last = values[middle * spacing :], values, values[2 * middle * spacing :]
    for place in range(len(result)):
        result[place] = taps[middle] * centre[place] + taps[0] * (first[place] + last[place])
    for index in range(1, middle):
        before, after = values[index * spacing :], values[(2 * middle - index) * spacing :]
        for place in range(len(result)):
            result[place] += taps[index] * (before[place] + after[place])
    return result
