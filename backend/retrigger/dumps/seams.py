"""Sharing consecutive dumps out among runs, so that together they give what one run would.

A pass ends wherever the ground station happens to be, usually in the middle of a pointing, and
images of up to 22 minutes run across that seam. No image crosses a slew. So the cut between two
runs is moved on to the start of the next pointing, and each run reads the dumps that it needs.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from retrigger.dumps.dump import HOUSEKEEPING, Dump
from retrigger.dumps.housekeeping.record import Housekeeping
from retrigger.dumps.observation import DumpObservation
from retrigger.instrument.model import Instrument


class Share(NamedTuple):
    """The whole pointings that one run searches, and the dumps that it reads for them."""

    start: float
    stop: float
    """Infinite where the dumps hold nothing beyond."""
    dumps: tuple[Dump, ...]


def share_out(dumps: Sequence[Dump], instrument: Instrument) -> list[Share]:
    """In time order: one for each dump in which a pointing begins."""
    whole = DumpObservation(dumps, instrument)
    begins = np.array([pointing.tstart for pointing in whole.pointings])
    firsts = np.searchsorted(begins, [dump.start for dump in whole.dumps])
    cuts = sorted({float(begins[first]) for first in firsts if 0 < first < len(begins)})
    reaches = [_reach(dump) for dump in whole.dumps]
    shares = []
    for start, stop in pairwise([-np.inf, *cuts, np.inf]):
        needed = [
            dump
            for dump, (first, last) in zip(whole.dumps, reaches, strict=True)
            if first < stop and start < last
        ]
        # A pointing's cycles count from its start, which may lie before the next dump's photons.
        earlier = [dump for dump in whole.dumps if dump.start <= start]
        needed = list(dict.fromkeys([*earlier[-1:], *needed]))
        starts_later = all(dump.start >= start for dump in needed)
        ends_sooner = all(dump.stop <= stop for dump in needed)
        shares.append(
            Share(
                -np.inf if starts_later else start, np.inf if ends_sooner else stop, tuple(needed)
            )
        )
    return shares


def _reach(dump: Dump) -> tuple[float, float]:
    """The span of its photons, and of the attitude and orbit that it can lend to others."""
    housekeeping = Housekeeping.load([dump.folder / HOUSEKEEPING])
    times = np.r_[dump.start, dump.stop, housekeeping.attitude[:, 0], housekeeping.orbit[:, 0]]
    return float(times.min()), float(times.max())
