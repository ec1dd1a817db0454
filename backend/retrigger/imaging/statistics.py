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
    counts, variance, searched = sky[COUNTS].ravel(), sky[VARIANCE].ravel(), searched_sky.ravel()
    zero = total = squares = np.float32(0)
    # Whole numbers, since LLVM vectorises their extremes but not those of floats.
    pixels = highest = lowest = np.int32(0)
    for pixel in range(len(counts)):
        valid = searched[pixel] & (variance[pixel] > MIN_VARIANCE)
        snr = counts[pixel] / np.sqrt(variance[pixel] if valid else np.float32(1))
        snr = snr if valid else zero
        total += snr
        squares += snr * snr
        pixels = np.int32(pixels + valid)
        steps = np.int32(snr / _EXTREME_STEP)
        highest, lowest = max(highest, steps), min(lowest, steps)
    count = max(int(pixels), 1)
    std = np.sqrt(max(float(squares) / count - (float(total) / count) ** 2, 0.0))
    return float(highest * _EXTREME_STEP), float(lowest * _EXTREME_STEP), float(std), int(pixels)
