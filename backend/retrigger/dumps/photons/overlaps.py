"""Time that is covered twice: by two files, or by one whose clock stepped back.

Rows that are alike are simply counted once. These are the cases in which they are not alike.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from retrigger.arrays import Flags, Floats
from retrigger.dumps.photons.kernels import SAME_TIME_SECONDS
from retrigger.observation.intervals import Intervals
from retrigger.observation.photons import Photons

BATCH_ROWS = 2**20
_PROBE_ROWS = 2**15
# One pixel counts twice at one instant by chance once in 100,000 photons, or often if it is hot.
_MIN_TWIN_SHARE, _MIN_TWIN_PIXELS = 0.005, 20
_PROBE_S = 5.0
_DOUBLED, _DOUBLED_SIGMA = 1.6, 5.0


def shared_spans(spans: Sequence[tuple[float, float]]) -> Intervals:
    """The time that lies in more than one of them."""
    pairs = combinations(spans, 2)
    return Intervals([(max(one[0], other[0]), min(one[1], other[1])) for one, other in pairs])


def is_twin(photons: Photons) -> Flags:
    """Whether each repeats the time and pixel of the photon before it, with another energy."""
    twins = np.zeros(len(photons.time), dtype=bool)
    twins[1:] = (np.diff(photons.time) < SAME_TIME_SECONDS) & (np.diff(photons.pixel) == 0)
    return twins


def holds_two_calibrations(photons: Photons) -> bool:
    """Whether these merged photons are the same events twice, with different energies."""
    probe = photons.rows(0, _PROBE_ROWS)
    twins = is_twin(probe)
    is_widespread = len(np.unique(probe.pixel[twins])) >= _MIN_TWIN_PIXELS
    return is_widespread and bool(twins.mean() > _MIN_TWIN_SHARE)


def without_twins(photons: Photons, during: Intervals) -> Iterator[Photons]:
    """In batches. Of two copies of an event, that with the lower energy stays."""
    for first in range(0, len(photons.time), BATCH_ROWS):
        # With the photon before the batch, which may be the twin of its first.
        lead = min(first, 1)
        batch = photons.rows(first - lead, first + BATCH_ROWS)
        kept = ~(is_twin(batch) & during.contains(batch.time))
        kept[:lead] = False
        yield Photons._make(column[kept] for column in batch)


def rate_doubles(time: Floats, start: float, stop: float) -> bool:
    """Whether the rate steps up at `start` and down at `stop`, where there are photons beyond."""
    probe_s = min(stop - start, _PROBE_S)

    def count(first: float) -> int:
        return int(np.diff(np.searchsorted(time, [first, first + probe_s]))[0])

    edges = [(count(start), count(start - probe_s)), (count(stop - probe_s), count(stop))]
    # Beyond the end of the data there is next to nothing, which says nothing.
    steps = [(inside, outside) for inside, outside in edges if outside > inside / 4]
    return bool(steps) and all(
        inside > _DOUBLED * outside
        and inside - outside > _DOUBLED_SIGMA * np.sqrt(inside + outside)
        for inside, outside in steps
    )
