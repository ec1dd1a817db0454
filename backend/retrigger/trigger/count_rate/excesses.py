"""The first stage of the count-rate trigger: which windows hold too many counts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
_NO_LIMIT = np.int32(2**30)


def find_excesses(counts: Counts, first_bin: int, stop_bin: int, floor_snr: float) -> list[Excess]:
    """Among the windows starting in a range of bins, the best of each feature, best first.

    Best is what promises the highest S/N in an image, whose noise includes the burst's own
    counts. For a bright burst that is a longer window than the most significant one.
    """
    found = _scan(counts, first_bin, stop_bin, floor_snr)
    promise = (found[:, _COUNTS] - found[:, _BACKGROUND]) / np.sqrt(found[:, _COUNTS])
    found = found[np.lexsort((found[:, _SCALE], found[:, _FIRST_BIN], -promise))]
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


@njit(forceinline=True, fastmath=True)
def count_limit(expected: float, floor_snr: float) -> np.float32:
    """No count up to this one has a `significance` above the floor.

    Counts to the power 2/3 are nearly normal, and their significance is never the lower one.
    """
    root = np.sqrt(np.float32(expected))
    raised = root + np.float32(2 / 3 * floor_snr)
    return np.float32(0.9999) * raised * np.sqrt(raised * root)


@njit(fastmath=True, error_model="numpy", _nrt=False)
def _set_limits(
    limits: NDArray[np.int32], counts: Counts, starts: range, length: int, floor_snr: float
) -> None:
    """Each channel's `count_limit`, for the least background of these windows of one step."""
    exposure_s = np.float32(np.inf)
    for start in starts:
        own_s = counts.running_exposure_s[start + length] - counts.running_exposure_s[start]
        exposure_s = min(exposure_s, np.float32(own_s))
    line = counts.backgrounds[starts.start // STEP_BINS]
    level, slope, centre_s = line[LEVEL], line[SLOPE], line[CENTRE]
    earliest_s = np.float32((starts.start + length / 2) * RATE_BIN_S)
    latest_s = np.float32((starts.stop + length / 2) * RATE_BIN_S)
    for channel in range(len(limits)):
        lead_s = (latest_s if slope[channel] < 0 else earliest_s) - centre_s[channel]
        rate = max(level[channel] + slope[channel] * lead_s, _MIN_RATE_SHARE * level[channel])
        limit = count_limit(rate * exposure_s, floor_snr)
        limits[channel] = np.int32(limit) if level[channel] > 0 else _NO_LIMIT


@njit(forceinline=True, _nrt=False)
def _passes_any(limits: NDArray[np.int32], counts: Counts, start: int, stop: int) -> bool:
    before, after = counts.running[np.uint64(start)], counts.running[np.uint64(stop)]
    most_over = np.int32(0)
    for channel in range(len(limits)):
        most_over = max(most_over, np.int32(after[channel] - before[channel] - limits[channel]))
    return bool(most_over > 0)


@njit(cache=True)
def _scan(counts: Counts, first_bin: int, stop_bin: int, floor_snr: float) -> Floats:
    """Rows like `Excess`, for the best channel of each window above the floor."""
    edges, channels = counts.running.shape
    found = np.empty((3 * (stop_bin - first_bin) + RATE_SCALES, 6))
    limits, rows = np.empty(channels, dtype=np.int32), 0
    for step_start in range(first_bin - first_bin % STEP_BINS, stop_bin, STEP_BINS):
        for scale in range(RATE_SCALES):
            length, spacing = 1 << scale, max(1 << scale >> 1, 1)
            first = -(-max(step_start, first_bin) // spacing) * spacing
            starts = range(first, min(step_start + STEP_BINS, stop_bin, edges - length), spacing)
            if not len(starts):
                continue
            _set_limits(limits, counts, starts, length, floor_snr)
            for start in starts:
                if _passes_any(limits, counts, start, start + length):
                    rows += _best_channel(found[rows], counts, start, scale, floor_snr)
    return found[:rows]


@njit(_nrt=False)
def _best_channel(row: Floats, counts: Counts, start: int, scale: int, floor_snr: float) -> bool:
    """Fill the row if any channel of this window is above the floor."""
    stop, best = start + (1 << scale), floor_snr
    for channel in range(counts.running.shape[1]):
        observed = float(_observed(counts, start, stop, channel))
        expected, inflation = _expected(counts, start, stop, channel)
        if (observed - expected) ** 2 <= best**2 * expected:
            continue  # to spare a logarithm: the Gaussian significance is never the lower one
        snr = significance(observed, expected, inflation)
        if snr > best:
            best = snr
            row[_SNR], row[_FIRST_BIN], row[_SCALE] = snr, start, scale
            row[_CHANNEL], row[_COUNTS], row[_BACKGROUND] = channel, observed, expected
    return best > floor_snr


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
