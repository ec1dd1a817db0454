"""The false-alert rate by cause, and how much of it rests on our guesses at the flight logic."""

from collections import defaultdict
from typing import NamedTuple, Self

import numpy as np

from retrigger.arrays import Records
from retrigger.candidates.causes import Cause
from retrigger.candidates.sequences import Sequences
from retrigger.frozen import Frozen
from retrigger.parameters.model import ParameterSet
from retrigger.search.onboard import cause_texts
from retrigger.trigger.records import COUNT_RATE_TRIGGER, TRIGGER_NAMES
from retrigger.tuning.false_alerts.estimator import FalseAlerts
from retrigger.tuning.false_alerts.rates import Rate, counted_rate
from retrigger.tuning.run_pool import RunData

WHOLE_DETECTOR_ZONE = 0


class RunSequence(NamedTuple):
    """One alert sequence of one run."""

    run: RunData
    sequences: Sequences
    number: int

    @property
    def best(self) -> np.void:
        return self.sequences.best[self.number]

    @property
    def cause(self) -> Cause:
        return Cause(self.sequences.cause[self.number])

    @property
    def alerts(self) -> Records:
        return self.sequences.alerts.maxima[self.sequences.alerts.sequence == self.number]


class AlertSummary(Frozen):
    """The best alert of a sequence, with what is needed to open its image."""

    run: str
    run_id: int | None
    utc: str | None
    ra_deg: float
    dec_deg: float
    snr: float
    trigger: str
    strip: int
    scale: int
    pointing: int
    cycle: int
    window: tuple[float, float]

    @classmethod
    def of(cls, sequence: RunSequence) -> Self:
        run, best = sequence.run, sequence.best
        return cls(
            run=run.name,
            run_id=run.run_id,
            utc=run.clock.utc(best["tstart"]) if run.clock else None,
            trigger=TRIGGER_NAMES[best["trigger"]],
            window=(float(best["tstart"]), float(best["tstop"])),
            **{name: float(best[name]) for name in ("ra_deg", "dec_deg", "snr")},
            **{name: int(best[name]) for name in ("strip", "scale", "pointing", "cycle")},
        )


class CauseRate(Frozen):
    """What one cause, such as the echo of one source, does to the satellite."""

    cause: str
    is_false: bool
    sequences: int
    alerts: int
    slews: int
    rate: Rate
    loudest: AlertSummary | None


def sequences_by_cause(
    false_alerts: FalseAlerts, parameters: ParameterSet
) -> dict[str, list[RunSequence]]:
    by_cause = defaultdict(list)
    for run, found in false_alerts.counter.sequences(parameters).items():
        for number, text in enumerate(cause_texts(found, run.catalogue)):
            by_cause[text].append(RunSequence(run, found, number))
    return dict(by_cause)


def rates_by_cause(false_alerts: FalseAlerts, parameters: ParameterSet) -> list[CauseRate]:
    """The false causes first, from the commonest down. Noise is always among them."""
    noise, days = Cause.NOISE.text(), false_alerts.run_pool.live_days
    by_cause = sequences_by_cause(false_alerts, parameters)
    by_cause.setdefault(noise, [])
    tally = false_alerts.counter.tally(parameters)
    rates = []
    for text, members in by_cause.items():
        is_modelled = text == noise and len(members) == tally.noise  # none of it is loud
        loudest = max(members, key=lambda member: member.best["snr"], default=None)
        rates.append(
            CauseRate(
                cause=text,
                is_false=not loudest or bool(loudest.sequences.is_false[loudest.number]),
                sequences=len(members),
                alerts=sum(int(each.sequences.alert_counts[each.number]) for each in members),
                slews=sum(bool(each.sequences.slew[each.number]) for each in members),
                rate=false_alerts.noise_rate(parameters)
                if is_modelled
                else counted_rate(len(members), days),
                loudest=AlertSummary.of(loudest) if loudest else None,
            )
        )
    return sorted(rates, key=lambda each: (not each.is_false, -(each.rate.per_day or 0)))


def stand_in_notes(false_alerts: FalseAlerts, parameters: ParameterSet) -> list[str]:
    """Where the count depends on logic that is ours, because the flight's is not published."""
    notes = []
    hot = {pixel for run in false_alerts.run_pool.runs for pixel in run.results.hot_pixels}
    if hot:
        notes.append(
            f"Our test for hot pixels left {len(hot)} of them out of some images. The flight's "
            "test is not published. A run with pixels.find_hot off gives the worst case."
        )
    count_rate_sequences = by_zone = 0
    for run, found in false_alerts.counter.sequences(parameters).items():
        maxima, sequence, _ = found.alerts
        needs_zone = _needs_zone(run.results.excesses, maxima)
        count_rate_sequences += len(np.unique(sequence[maxima["trigger"] == COUNT_RATE_TRIGGER]))
        by_zone += len(np.setdiff1d(sequence[needs_zone], sequence[~needs_zone]))
    if by_zone:
        notes.append(
            f"Of {count_rate_sequences} sequences with count-rate alerts, {by_zone} stood out "
            "best in a half or a quadrant of the detector, and nothing else raised them. Those "
            "zones are ours: with the flight's, they might not have been raised."
        )
    return notes


def _needs_zone(excesses: Records, maxima: Records) -> np.ndarray:
    in_part = excesses[excesses["zone"] != WHOLE_DETECTOR_ZONE]
    window = ["tstart", "tstop", "strip"]
    windows = set(in_part[window].tolist())
    is_in_part = np.array([each in windows for each in maxima[window].tolist()], dtype=bool)
    return is_in_part & (maxima["trigger"] == COUNT_RATE_TRIGGER)
