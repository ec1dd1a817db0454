"""The time profiles that are tried about a seed: boxes, and pulses that rise fast and decay."""

from functools import cache
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Floats, Integers

BINS = 28
SEED_BINS = 8
BINS_BEFORE_SEED = 8
SEED_MIDDLE_BIN = BINS_BEFORE_SEED + SEED_BINS // 2

_BOX_BINS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22)
_DECAY_BINS = (1.5, 2.2, 3.2, 4.6, 6.6, 9.5)


class Profiles(NamedTuple):
    """A row for each profile."""

    weights: Floats
    """Of each bin, with a highest of 1."""
    first_bin: Integers
    stop_bin: Integers
    """For a pulse, two decay times after its start, by when 86% of its counts have come."""


@cache
def profiles() -> Profiles:
    """All that overlap the seed's own bins."""
    bins, rows = np.arange(BINS), []
    for first in range(BINS_BEFORE_SEED + SEED_BINS):
        for length in _BOX_BINS:
            rows.append(((bins >= first) & (bins < first + length), first, first + length))
        for decay in _DECAY_BINS:
            # The first bin is part of the rise.
            pulse = np.where(
                bins > first, np.exp((first + 1 - bins) / decay), 0.6 * (bins == first)
            )
            rows.append((pulse, first, first + 1 + round(2 * decay)))
    kept = [row for row in rows if BINS_BEFORE_SEED < row[2] <= BINS]
    weights, first_bins, stop_bins = zip(*kept, strict=True)
    return Profiles(np.array(weights, dtype=float), np.array(first_bins), np.array(stop_bins))


def bin_edges(first: int, stop: int, ticks: int) -> Integers:
    """About a seed's window, in ticks. Bins beyond the ends of the data are empty."""
    width = max(round((stop - first) / SEED_BINS), 1)
    steps = np.arange(BINS + 1) - SEED_MIDDLE_BIN
    return np.clip((first + stop) // 2 + width * steps, 0, ticks)
