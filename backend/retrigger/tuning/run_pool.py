"""The stored results that tuning works from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from retrigger.arrays import Flags, Records
from retrigger.candidates.merging import MergedCandidate
from retrigger.instrument.clock import DAY_S, Clock
from retrigger.instrument.model import Instrument
from retrigger.observation.intervals import Intervals
from retrigger.parameters.model import ParameterSet
from retrigger.search.results import Results

Nature = Literal["real", "artefact"] | None
NatureLookup = Callable[[Sequence[MergedCandidate]], Sequence[Nature]]
"""What people have said of each candidate."""


def unclassed(candidates: Sequence[MergedCandidate]) -> Sequence[Nature]:
    return [None] * len(candidates)


def overlaps(windows: Records, spans: Intervals) -> Flags:
    """Whether each row's window shares more than a rounding error with any of the spans."""
    started = np.searchsorted(spans.starts, windows["tstop"] - 1e-4)
    return started > np.searchsorted(spans.stops, windows["tstart"] + 1e-4)


@dataclass(frozen=True, eq=False)
class RunData:
    """One finished run, as tuning sees it."""

    name: str
    parameters: ParameterSet
    instrument: Instrument
    results: Results
    good_time: Intervals
    dump_hashes: Sequence[str] = ()
    catalogue_hash: str = ""
    simulated: bool = False
    signal_free: bool = False
    """True for data known to hold no transient, in which even a loud candidate is false."""
    nature_of: NatureLookup = unclassed
    clock: Clock | None = None
    run_id: int | None = None

    @cached_property
    def live_time(self) -> Intervals:
        """The good time in which there was sky to search, as far as the images tell."""
        images = self.results.images
        shortest = images["scale"] == 0
        if not shortest.any():
            return self.good_time
        windows = np.column_stack([images["tstart"][shortest], images["tstop"][shortest] + 1e-4])
        return self.good_time & Intervals(windows)

    def without(self, spans: Intervals) -> Self:
        """The run less these spans and every window that reaches into them."""
        old = self.results
        share = (self.live_time - spans).duration_s / (self.live_time.duration_s or 1)
        images, peaks, excesses = (
            rows[~overlaps(rows, spans)] for rows in (old.images, old.peaks, old.excesses)
        )
        results = Results(images, peaks, excesses, live_s=old.live_s * share)
        return replace(self, results=results, good_time=self.good_time - spans)


@dataclass(frozen=True, eq=False)
class RunPool:
    """Runs that were processed alike and share no photons. Made by `pooling.pool`."""

    runs: tuple[RunData, ...]
    notes: tuple[str, ...] = ()

    @property
    def parameters(self) -> ParameterSet:
        return self.runs[0].parameters

    @property
    def live_s(self) -> float:
        return sum(run.results.live_s for run in self.runs)

    @property
    def live_days(self) -> float:
        return self.live_s / DAY_S

    def split(self, parts: int) -> tuple[Self, Self]:
        """All but one part in `parts` of the live time, and that part.

        Long data are dealt out in blocks of at least three hours, so that both sides see every
        season. A window that spans a cut belongs to neither side.
        """
        rounds = int(np.clip(self.live_s // (parts * 3 * 3600), 1, 25))
        total_s = sum(run.live_time.duration_s for run in self.runs)
        ends_s = total_s * np.arange(1, rounds + 1) / rounds
        blocks_s = np.column_stack([ends_s - total_s / rounds / parts, ends_s])
        kept, held_out, elapsed_s = [], [], 0.0
        for run in self.runs:
            spans = _spans_of(run.live_time, blocks_s - elapsed_s)
            kept.append(run.without(spans))
            held_out.append(run.without(~spans))
            elapsed_s += run.live_time.duration_s
        return replace(self, runs=tuple(kept)), replace(self, runs=tuple(held_out))


def _spans_of(live_time: Intervals, elapsed_s: np.ndarray) -> Intervals:
    """Pairs of live seconds since the start, as times on the clock."""
    if not len(live_time):
        return Intervals()
    lengths_s = live_time.stops - live_time.starts
    reached_s = np.column_stack([np.cumsum(lengths_s) - lengths_s, np.cumsum(lengths_s)])
    knots_s = np.maximum.accumulate(reached_s.ravel())
    times = np.interp(elapsed_s, knots_s, live_time.pairs.ravel())
    times[elapsed_s >= knots_s[-1] - 1e-3] = np.inf  # the last window may end after the good time
    times[elapsed_s <= 1e-3] = -np.inf
    return Intervals(times)
