"""Counts against time in each detector zone, and the background extrapolated from earlier ones.

A channel is one zone in one strip. Time is counted in 10 ms bins, and the background is fitted
anew at every step of 1.28 s.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Floats
from retrigger.compiled import njit
from retrigger.parameters.fields import RATE_BIN_S

ZONES = {
    "whole detector": (0, 1, 2, 3),
    "low rows": (0, 1),
    "high rows": (2, 3),
    "low columns": (0, 2),
    "high columns": (1, 3),
    "low rows, low columns": (0,),
    "low rows, high columns": (1,),
    "high rows, low columns": (2,),
    "high rows, high columns": (3,),
}
STEP_BINS = 128
STEP_S = STEP_BINS * RATE_BIN_S

_MIN_HISTORY_S = 2.5
_MIN_SLOPE_HISTORY_S = 20.0
_OUTLIER_SIGMA = 3.0
_MAX_FITS = 4
_ZONE_COUNT = len(ZONES)
_MEMBERSHIP = np.array([np.isin(range(4), zone) for zone in ZONES.values()], dtype=np.int32)

# Rows of a background: rate = LEVEL + SLOPE (t - CENTRE), and its variance over the rate is
# LEVEL_ERROR + SLOPE_ERROR (t - CENTRE)^2. A LEVEL of 0 means too little history.
LEVEL, SLOPE, CENTRE, LEVEL_ERROR, SLOPE_ERROR = range(5)


class Counts(NamedTuple):
    """Running sums, from which the counts and the background of any window follow at once."""

    running: NDArray[np.int32]
    """Counts before each bin edge, as (edges, channels); channel = zone * strips + strip."""
    running_exposure_s: Floats
    backgrounds: NDArray[np.float32]
    """For windows that start in each step, as (steps, 5, channels)."""


def build_counts(quadrant_counts: NDArray[np.int32], exposure_s: Floats, steps: int) -> Counts:
    """The background is fitted on the `steps` before the one that precedes a window."""
    running = _accumulate(quadrant_counts)
    running_exposure_s = np.append(0, np.cumsum(exposure_s))
    step_counts = np.diff(running[::STEP_BINS], axis=0).T.astype(float, order="C")
    step_exposure_s = np.diff(running_exposure_s[::STEP_BINS])
    return Counts(running, running_exposure_s, _fit_steps(step_counts, step_exposure_s, steps))


@njit(cache=True)
def _accumulate(quadrant_counts: NDArray) -> NDArray[np.int32]:
    """Sums may wrap past 2^31; their differences, which alone are used, stay right."""
    bins, _, strips = quadrant_counts.shape
    running = np.empty((bins + 1, _ZONE_COUNT * strips), dtype=np.int32)
    for channel in range(running.shape[1]):
        running[0, channel] = 0
    for first in range(0, bins, STEP_BINS):  # so that each strip finds these rows in the cache
        for strip in range(strips):
            # The last four zones are the quadrants themselves.
            so_far = running[first, (_ZONE_COUNT - 4) * strips + strip :: strips]
            a, b, c, d = so_far[0], so_far[1], so_far[2], so_far[3]
            for tick in range(np.uint64(first), np.uint64(min(first + STEP_BINS, bins))):
                counted, row = quadrant_counts[tick], running[tick + np.uint64(1)]
                a, b = a + counted[0, strip], b + counted[1, strip]
                c, d = c + counted[2, strip], d + counted[3, strip]
                for zone in range(_ZONE_COUNT):
                    total = a * _MEMBERSHIP[zone, 0] + b * _MEMBERSHIP[zone, 1]
                    total += c * _MEMBERSHIP[zone, 2] + d * _MEMBERSHIP[zone, 3]
                    row[np.uint64(zone * strips + strip)] = total
    return running


@njit(cache=True)
def _fit_steps(counts: Floats, exposure_s: Floats, history_steps: int) -> NDArray[np.float32]:
    channels, steps = counts.shape
    backgrounds = np.zeros((steps, 5, channels), dtype=np.float32)
    middles_s = (np.arange(steps) + 0.5) * STEP_S
    for channel in range(channels):
        for step in range(2, steps):
            # The step just before is left out, as it may hold the rise of the burst.
            history = slice(max(step - 1 - history_steps, 0), step - 1)
            line = _fit_line(counts[channel, history], exposure_s[history], middles_s[history])
            for row in range(5):
                backgrounds[step, row, channel] = line[row]
    return backgrounds


@njit(fastmath=True, error_model="numpy")
def _fit_line(counts: Floats, exposure_s: Floats, times_s: Floats) -> tuple[float, ...]:
    """A straight line through the rate, refitted without the steps that hold a burst."""
    level, slope, centre_s, level_error, slope_error = 1e30, 0.0, times_s[-1], 0.0, 0.0
    last_kept = -1
    for _ in range(_MAX_FITS):
        kept, weight, total, moment, spread, trend = 0, 0.0, 0.0, 0.0, 0.0, 0.0
        for step in range(len(counts)):
            offset_s = times_s[step] - centre_s
            expected = max((level + slope * offset_s) * exposure_s[step], 0.0)
            excess = counts[step] - expected
            keep = excess * abs(excess) <= _OUTLIER_SIGMA**2 * (expected + 1)
            kept += keep
            weight += keep * exposure_s[step]
            moment += keep * exposure_s[step] * offset_s
            spread += keep * exposure_s[step] * offset_s * offset_s
            total += keep * counts[step]
            trend += keep * counts[step] * offset_s
        if weight < _MIN_HISTORY_S:
            break
        shift_s = moment / weight
        centre_s += shift_s
        level, level_error = max(total, 1.0) / weight, 1 / weight
        # Over a short history the slope is mostly noise, and the Earth has not moved.
        slope_error = 1 / (spread - moment * shift_s) if weight > _MIN_SLOPE_HISTORY_S else 0.0
        slope = (trend - total * shift_s) * slope_error
        if kept in (last_kept, len(counts)) and last_kept >= 0:
            break
        last_kept = kept
    return level if level_error else 0.0, slope, centre_s, level_error, slope_error
