"""The S/N image, S_cnt / sqrt(S_var), and the statistics on which the paper's section 5 decides."""

from typing import NamedTuple

import numpy as np

from retrigger.arrays import Flags, Singles
from retrigger.compiled import njit
from retrigger.imaging.deconvolution import COUNTS, VARIANCE

MIN_VARIANCE = np.float32(0.4321)
"""Occulted and uncoded pixels have zero variance. So has, but for rounding, one with no photon."""

_EXTREME_STEP = np.float32(2**-16)
"""The maximum and the minimum are cut to multiples of this, 0.000015 in S/N."""


class Statistics(NamedTuple):
    """Of the S/N, over the searched pixels of one sky image."""

    snr_max: float
    snr_min: float
    snr_std: float
    searched_pixels: int


NOT_SEARCHED = Statistics(np.nan, np.nan, np.nan, 0)


@njit(cache=True, error_model="numpy")
def snr_image(sky: Singles) -> Singles:
    """NaN where there is no variance."""
    counts, variance, snr = sky[COUNTS].ravel(), sky[VARIANCE].ravel(), np.empty_like(sky[COUNTS])
    values = snr.ravel()
    for pixel in range(len(values)):
        valid = variance[pixel] > MIN_VARIANCE
        values[pixel] = counts[pixel] / np.sqrt(variance[pixel] if valid else np.float32(np.nan))
    return snr


@njit(cache=True)
def brightest_pixel(snr: Singles, among: Flags) -> tuple[int, int]:
    """`among` must hold a positive S/N and no NaN. See `_measure` for why bits are compared."""
    bits, flags = snr.view(np.int32), among.view(np.uint8)
    highest, best_row = np.int32(0), 0
    for row in range(len(bits)):
        line, usable, in_row = bits[row], flags[row], np.int32(0)
        for column in range(len(line)):
            in_row = max(in_row, np.int32(line[column] * usable[column]))
        if in_row > highest:
            highest, best_row = in_row, row
    for column in range(bits.shape[1]):
        if among[best_row, column] and bits[best_row, column] == highest:
            return best_row, column
    return 0, 0


def vertex_offset(line: Singles, index: int) -> float:
    """Offset of the parabola through a maximum and its neighbours; 0 if it has none."""
    if not 0 < index < len(line) - 1:
        return 0.0
    before, top, after = line[index - 1 : index + 2].tolist()
    is_maximum = before < top and after < top
    return (after - before) / (2 * (2 * top - before - after)) if is_maximum else 0.0


def measure(sky: Singles, searched: Flags) -> Statistics:
    return Statistics(*_measure(sky, searched))


@njit(cache=True, fastmath=True, error_model="numpy")
def _measure(sky: Singles, searched_sky: Flags) -> tuple[float, float, float, int]:
    counts, variance = sky[COUNTS].ravel(), sky[VARIANCE].ravel()
    searched = searched_sky.ravel().view(np.uint8)
    zero = total = squares = np.float32(0)
    # LLVM vectorises the extremes of whole numbers, but not of floats. Read as signed, the bits of
    # the highest S/N are the largest; read as unsigned, those of the lowest negative one.
    pixels, highest_bits, lowest_bits = np.int32(0), np.int32(0), np.uint32(0)
    for pixel in range(len(counts)):
        searched_variance = variance[pixel] * np.float32(searched[pixel])
        valid = searched_variance > MIN_VARIANCE
        weight = np.float32(1) / np.sqrt(max(searched_variance, MIN_VARIANCE))
        snr = _kept_if(counts[pixel] * weight, valid)
        total += snr
        squares += snr * snr
        pixels = np.int32(pixels + valid)
        highest_bits = max(highest_bits, np.float32(snr).view(np.int32))
        lowest_bits = max(lowest_bits, np.float32(snr).view(np.uint32))
    highest = np.int32(highest_bits).view(np.float32)
    lowest = min(np.uint32(lowest_bits).view(np.float32), zero)
    count = max(float(pixels), 1.0)
    std = np.sqrt(max(float(squares) / count - (float(total) / count) ** 2, 0.0))
    return _cut(highest), _cut(lowest), float(std), int(pixels)


@njit(forceinline=True)
def _kept_if(value: float, kept: bool) -> np.float32:
    """Otherwise zero. One instruction, where an `if` here would compile to four."""
    bits = np.int32(np.float32(value).view(np.int32) & -np.int32(kept))
    return bits.view(np.float32)


@njit
def _cut(snr: float) -> float:
    return float(int(snr / _EXTREME_STEP) * _EXTREME_STEP)
