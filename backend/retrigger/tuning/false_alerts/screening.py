"""Telling apart the candidates that are real, those that may be, and noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from retrigger.arrays import Flags, Floats, Integers, Records
from retrigger.candidates.causes import Cause
from retrigger.candidates.matching import Place, place_of, places_of
from retrigger.candidates.merging import MergedCandidate, find_candidates
from retrigger.candidates.records import NO_SOURCE
from retrigger.candidates.selection import is_detection
from retrigger.candidates.sequences import ratio_of
from retrigger.observation.intervals import Intervals
from retrigger.parameters.fields import IMAGE_SCALES, RATE_BIN_S, RATE_SCALES, STRIPS
from retrigger.parameters.model import Merging, ParameterSet
from retrigger.search.onboard import loud_ratios
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER
from retrigger.tuning.retuning import check_retunable
from retrigger.tuning.run_pool import RunData, RunPool, overlaps
from retrigger.tuning.thresholds import TRIGGERS, at_floor

Status = Literal["real", "outburst", "artefact", "loud", "unclassified"]
"""`loud` is unclassified too, but beyond what noise would reach in the whole of the data."""


def loudness_of(candidates: Sequence[MergedCandidate]) -> Floats:
    """The highest such ratio of each candidate (rows) in each trigger (columns); 0 if none."""
    loudness = np.zeros((len(candidates), len(TRIGGERS)))
    if candidates:
        alerts, owner = detections_of(candidates)
        np.maximum.at(loudness, (owner, alerts["trigger"]), ratio_of(alerts))
    return loudness


def detections_of(candidates: Sequence[MergedCandidate]) -> tuple[Records, np.ndarray]:
    """Every alert, and the index of its candidate."""
    parts = [candidate.detections for candidate in candidates]
    # Joining the bytes is far quicker than np.concatenate, which compares the fields each time.
    alerts = np.frombuffer(b"".join(part.tobytes() for part in parts), parts[0].dtype)
    return alerts, np.repeat(np.arange(len(parts)), [len(part) for part in parts])


@dataclass(frozen=True, eq=False)
class Screened:
    """A candidate, with what is known of its nature."""

    run: RunData
    candidate: MergedCandidate
    status: Status
    is_loud: bool

    @property
    def is_real(self) -> bool:
        return self.status in ("real", "outburst")

    @cached_property
    def snr(self) -> float:
        return float(self.candidate.best["snr"])

    @cached_property
    def place(self) -> Place:
        return place_of(self.candidate)


class Screen:
    """Sorts the candidates of pooled runs into real ones and possible noise."""

    def __init__(self, run_pool: RunPool) -> None:
        self.run_pool = run_pool
        self._floor = at_floor(run_pool.parameters)
        self.loud_levels = loud_ratios(run.results for run in run_pool.runs)
        # Moving one threshold changes the alerts of few runs: the others are not merged again.
        self._merged = lru_cache(4 * len(run_pool.runs))(self._merge)
        self.candidates = lru_cache(4)(self._candidates)
        """The candidates that a parameter set gives, in the order of the runs."""

    @cached_property
    def at_floor(self) -> list[Screened]:
        """Every stored peak, merged."""
        return self.candidates(self._floor)

    def is_quiet(self, run: RunData, rows: Records, trigger: int) -> Flags:
        """Which windows of one trigger hold nothing but noise, through the true mask or a decoy."""
        if trigger == COUNT_RATE_TRIGGER:
            has_signal = overlaps(rows, self.signal_excess_time(run))
        else:
            has_signal = np.zeros(len(rows), dtype=bool)
            for scale, spans in enumerate(self._signal_spans(run)):
                if len(spans):
                    has_signal |= (rows["scale"] == scale) & overlaps(rows, spans)
        maxima = run.maxima
        explained = maxima[(maxima["trigger"] == trigger) & (maxima["cause"] != Cause.NOISE)]
        return ~has_signal & ~_same_windows(rows, explained)

    def _signal_spans(self, run: RunData) -> list[Intervals]:
        """For each scale of the image trigger, when it saw a real or loud candidate.

        A source is far below the noise two scales short of where it first shows, so a faint
        steady one does not cost the short images.
        """
        spans: list[list[tuple[float, float]]] = [[] for _ in range(IMAGE_SCALES)]
        for candidate in self._signals.get(run, ()):
            found = candidate.detections
            shortest = np.where(found["trigger"] == IMAGE_TRIGGER, found["scale"], 0).min()
            for scale in range(max(shortest - 1, 0), IMAGE_SCALES):
                spans[scale].append((candidate.tstart, candidate.tstop))
        return [Intervals(pairs) for pairs in spans]

    def signal_excess_time(self, run: RunData) -> Intervals:
        """When the count-rate trigger saw a real or loud candidate."""
        return Intervals(
            [
                (alert["tstart"], alert["tstop"])
                for candidate in self._signals.get(run, ())
                for alert in candidate.detections[
                    candidate.detections["trigger"] == COUNT_RATE_TRIGGER
                ]
            ]
        )

    @cached_property
    def _signals(self) -> dict[RunData, list[MergedCandidate]]:
        signals: dict[RunData, list[MergedCandidate]] = {}
        for found in self.at_floor:
            if found.is_real or found.is_loud:
                signals.setdefault(found.run, []).append(found.candidate)
        return signals

    def _candidates(self, parameters: ParameterSet) -> list[Screened]:
        check_retunable(self.run_pool.parameters, parameters)
        return [
            found
            for run in self.run_pool.runs
            for found in self._merged(
                run, is_detection(run.results.peaks, parameters).tobytes(), parameters.merging
            )
        ]

    def _merge(self, run: RunData, passes: bytes, merging: Merging) -> list[Screened]:
        alerts = run.results.peaks[np.frombuffer(passes, bool)]
        every = self._floor.model_copy(update={"merging": merging})
        candidates = find_candidates(alerts, every, run.instrument)
        loud = np.any(loudness_of(candidates) > self.loud_levels, axis=1).tolist()
        screened = []
        for candidate, nature, is_loud in zip(
            candidates, run.nature_of(places_of(candidates)), loud, strict=True
        ):
            status: Status = "unclassified"
            if nature:
                status = nature
            elif candidate.best["source"] != NO_SOURCE and not run.signal_free:
                status = "outburst"
            elif is_loud and not run.signal_free:
                status = "loud"
            screened.append(Screened(run, candidate, status, is_loud))
        return screened


def _same_windows(rows: Records, others: Records) -> Flags:
    """Whether each row's window is among the others'."""
    if not len(others):
        return np.zeros(len(rows), dtype=bool)

    def keys(table: Records) -> Integers:
        ticks = np.rint(table["tstop"] / RATE_BIN_S).astype(np.int64)
        return (ticks * STRIPS + table["strip"]) * RATE_SCALES + table["scale"]

    wanted, known = keys(rows), np.sort(keys(others))
    return known[np.searchsorted(known, wanted).clip(max=len(known) - 1)] == wanted
