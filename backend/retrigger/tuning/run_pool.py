"""The stored results that tuning works from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from retrigger.arrays import Flags, Records
from retrigger.candidates.causes import Cause
from retrigger.candidates.records import NO_SOURCE
from retrigger.candidates.sequences import NatureLookup, unclassed
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.clock import DAY_S, Clock
from retrigger.instrument.model import Instrument
from retrigger.observation.intervals import Intervals
from retrigger.parameters.model import ParameterSet
from retrigger.search.results import Results
from retrigger.trigger.records import MAXIMUM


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
    catalogue: Catalogue = field(default_factory=Catalogue)
    decoys: tuple[Results, ...] = ()
    """The same images through each decoy mask."""
    lacks_maxima: bool = False
    """True for a run made before the satellite's own alerts were kept."""

    @cached_property
    def maxima(self) -> Records:
        """Failing the images' maxima, the ground's peaks stand in. Those leave out the echoes."""
        if not self.lacks_maxima:
            return self.results.maxima
        peaks = self.results.peaks[self.results.peaks["source"] == NO_SOURCE]
        maxima = np.zeros(len(peaks), MAXIMUM)
        measured = [name for name in MAXIMUM.names or () if name != "cause"]
        maxima[measured], maxima["cause"] = peaks[measured], Cause.NOISE
        return maxima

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
        share = (self.live_time - spans).duration_s / (self.live_time.duration_s or 1)
        results, *decoys = (_without(each, spans, share) for each in (self.results, *self.decoys))
        return replace(
            self, results=results, decoys=tuple(decoys), good_time=self.good_time - spans
        )


def _without(results: Results, spans: Intervals, share: float) -> Results:
    def outside(rows: Records) -> Records:
        return rows[~overlaps(rows, spans)]

    return replace(
        results,
        images=outside(results.images),
        peaks=outside(results.peaks),
        excesses=outside(results.excesses),
        maxima=outside(results.maxima),
        live_s=results.live_s * share,
        earth_s=results.earth_s * share,
        crowded_s=results.crowded_s * share,
    )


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
