"""The first stage of the count-rate trigger: which windows hold too many counts."""

import math
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Floats
from retrigger.compiled import njit
from retrigger.parameters.fields import RATE_BIN_S, RATE_SCALES
from retrigger.trigger.count_rate.background import (
    CENTRE,
    LEVEL,
    LEVEL_ERROR,
    SLOPE,
    SLOPE_ERROR,
    STEP_BINS,
    Counts,
)


class Excess(NamedTuple):
    """A window of 2^scale bins in which one channel holds too many counts."""

    snr: float
    first_bin: int
    scale: int
    channel: int
    counts: float
    background: float


# The same fields as columns of an array, for the compiled loops.
_SNR, _FIRST_BIN, _SCALE, _CHANNEL, _COUNTS, _BACKGROUND = range(len(Excess._fields))

# A falling line is never followed below this share of the mean rate.
_MIN_RATE_SHARE = np.float32(0.5)


def find_excesses(counts: Counts, first_bin: int, stop_bin: int, floor_snr: float) -> list[Excess]:
    """Among the windows starting in a range of bins, the best of each feature, best first.

    Best is what promises the highest S/N in an image, whose noise includes the burst's own
    counts. For a bright burst that is a longer window than the most significant one.
    """
    found = _scan(counts, first_bin, stop_bin, floor_snr)
    promise = (found[:, _COUNTS] - found[:, _BACKGROUND]) / np.sqrt(found[:, _COUNTS])
    found = found[np.argsort(-promise, kind="stable")]
    kept = _thin(counts, found, floor_snr).tolist()
    return [
        Excess(snr, int(start), int(scale), int(channel), observed, background)
        for snr, start, scale, channel, observed, background in kept
    ]


@njit(forceinline=True)
def _observed(counts: Counts, start: int, stop: int, channel: int) -> np.int32:
    return np.int32(counts.running[stop, channel] - counts.running[start, channel])


@njit(error_model="numpy")
def _expected(counts: Counts, start: int, stop: int, channel: int) -> tuple[float, float]:
    """The background, and the factor by which its own error inflates the Poisson variance."""
    line = counts.backgrounds[start // STEP_BINS, :, channel]
    exposure_s = counts.running_exposure_s[stop] - counts.running_exposure_s[start]
    lead_s = (start + stop) / 2 * RATE_BIN_S - line[CENTRE]
    rate = max(line[LEVEL] + line[SLOPE] * lead_s, _MIN_RATE_SHARE * line[LEVEL])
    return rate * exposure_s, 1 + exposure_s * (line[LEVEL_ERROR] + line[SLOPE_ERROR] * lead_s**2)


@njit(error_model="numpy")
def significance(observed: float, expected: float, inflation: float) -> float:
    """From the Poisson likelihood ratio, which holds down to a few counts."""
    if not 0 < expected < observed:
        return 0.0
    deviance = 2 * (observed * math.log(observed / expected) - (observed - expected))
    return math.sqrt(max(deviance, 0.0) / inflation)


@njit(fastmath=True, error_model="numpy", _nrt=False)
def _any_high(counts: Counts, start: int, stop: int, floor_snr: float) -> bool:
    """A quick screen of all channels: the Gaussian significance is never the lower one."""
    before, after = counts.running[start], counts.running[stop]
    line = counts.backgrounds[start // STEP_BINS]
    level, slope, centre_s = line[LEVEL], line[SLOPE], line[CENTRE]
    exposure_s = np.float32(counts.running_exposure_s[stop] - counts.running_exposure_s[start])
    middle_s, limit = np.float32((start + stop) / 2 * RATE_BIN_S), np.float32(floor_snr**2)
    high = False
    for channel in range(len(level)):
        rate = level[channel] + slope[channel] * (middle_s - centre_s[channel])
        expected = rate * exposure_s
        excess = np.float32(np.int32(after[channel] - before[channel])) - expected
        high |= excess * abs(excess) > limit * expected
    return high


@njit(cache=True)
def _scan(counts: Counts, first_bin: int, stop_bin: int, floor_snr: float) -> Floats:
    """Rows like `Excess`, for the best channel of each window above the floor."""
    edges, channels = counts.running.shape
    found = np.empty((3 * (stop_bin - first_bin) + RATE_SCALES, 6))
    rows = 0
    for start in range(first_bin, stop_bin):
        for scale in range(RATE_SCALES):
            stop = start + (1 << scale)
            if stop >= edges or start & (max(1 << scale >> 1, 1) - 1):
                break
            if not _any_high(counts, start, stop, floor_snr):
                continue
            best = floor_snr
            for channel in range(channels):
                observed = float(_observed(counts, start, stop, channel))
                expected, inflation = _expected(counts, start, stop, channel)
                if (observed - expected) ** 2 <= best**2 * expected:
                    continue  # as in `_any_high`, to spare a logarithm
                snr = significance(observed, expected, inflation)
                if snr > best:
                    best, row = snr, found[rows]
                    row[_SNR], row[_FIRST_BIN], row[_SCALE] = snr, start, scale
                    row[_CHANNEL], row[_COUNTS], row[_BACKGROUND] = channel, observed, expected
            rows += best > floor_snr
    return found[:rows]


@njit(cache=True)
def _thin(counts: Counts, found: Floats, floor_snr: float) -> Floats:
    """Keep a window only if it stands out even above the better ones kept that it overlaps.

    So a burst gives a few windows rather than thousands, yet a short spike during a long burst,
    perhaps from elsewhere in the sky, is still imaged.
    """
    kept = np.empty_like(found)
    rows = 0
    for window in found:
        start, channel = int(window[_FIRST_BIN]), int(window[_CHANNEL])
        stop = start + (1 << int(window[_SCALE]))
        expected, inflation = _expected(counts, start, stop, channel)
        for other in range(rows):
            other_start = int(kept[other, _FIRST_BIN])
            other_stop = other_start + (1 << int(kept[other, _SCALE]))
            overlap = min(stop, other_stop) - max(start, other_start)
            if overlap > 0:
                background = _expected(counts, other_start, other_stop, channel)[0]
                excess = _observed(counts, other_start, other_stop, channel) - background
                expected += max(excess, 0.0) * overlap / (other_stop - other_start)
        if significance(window[_COUNTS], expected, inflation) > floor_snr:
            for column in range(len(window)):
                kept[rows, column] = window[column]
            rows += 1
    return kept[:rows]
