"""Everything that follows from one choice of thresholds, beside another."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from retrigger.frozen import Frozen
from retrigger.parameters.fields import STRIPS
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.records import TRIGGER_NAMES
from retrigger.tuning.compare.changes import Turnover, turnover
from retrigger.tuning.compare.summaries import CandidateSummary, summarise
from retrigger.tuning.false_alerts.estimator import FalseAlerts
from retrigger.tuning.false_alerts.rates import Rate
from retrigger.tuning.false_alerts.screening import Status, detections_of
from retrigger.tuning.injections.efficiency import Fraction, efficiency
from retrigger.tuning.injections.trials import Trial
from retrigger.tuning.thresholds import SCALES, Thresholds

LISTED = 50


class ThresholdOutcome(Frozen):
    """What one choice of thresholds gives on the pooled runs."""

    rate: Rate
    rate_if_loud_are_real: Rate | None
    """Given where some candidates are too loud for noise and not yet classed."""
    efficiency: Fraction | None
    alerts: int
    alerts_by_cell: dict[str, list[list[int]]]
    """For each trigger, a row per strip and a count per scale."""
    candidates: int
    by_status: dict[Status, int]


class Assessment(Frozen):
    """Tried thresholds beside those of the baseline."""

    thresholds: Thresholds
    outcome: ThresholdOutcome
    baseline: ThresholdOutcome
    change: Turnover
    loudest: list[CandidateSummary]


def assess(
    false_alerts: FalseAlerts,
    baseline: ParameterSet,
    parameters: ParameterSet,
    trials: Sequence[Trial] = (),
) -> Assessment:
    return Assessment(
        thresholds=Thresholds.of(parameters),
        outcome=_outcome(false_alerts, parameters, trials),
        baseline=_outcome(false_alerts, baseline, trials),
        change=turnover(false_alerts, baseline, false_alerts, parameters, LISTED),
        loudest=summarise(false_alerts.screen.candidates(parameters), LISTED),
    )


def _outcome(
    false_alerts: FalseAlerts, parameters: ParameterSet, trials: Sequence[Trial]
) -> ThresholdOutcome:
    screened = false_alerts.screen.candidates(parameters)
    counts = np.zeros((len(SCALES), STRIPS, max(SCALES)), int)
    if screened:
        alerts, _ = detections_of([found.candidate for found in screened])
        np.add.at(counts, (alerts["trigger"], alerts["strip"], alerts["scale"]), 1)
    by_status = Counter(found.status for found in screened)
    presumed = false_alerts.rate(parameters, presume_loud_real=True) if by_status["loud"] else None
    return ThresholdOutcome(
        rate=false_alerts.rate(parameters),
        rate_if_loud_are_real=presumed,
        efficiency=efficiency(trials, parameters),
        alerts=int(counts.sum()),
        alerts_by_cell={
            name: table[:, :scales].tolist()
            for name, table, scales in zip(TRIGGER_NAMES, counts, SCALES, strict=True)
        },
        candidates=len(screened),
        by_status=by_status,
    )
