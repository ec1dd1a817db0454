"""Moving thresholds no further than the data support."""

from collections.abc import Callable, Sequence
from math import exp, log

import numpy as np

from retrigger.arrays import Flags, Floats
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.decision import settings_of
from retrigger.tuning.false_alerts.estimator import FalseAlerts, bisect
from retrigger.tuning.injections.trials import Trial
from retrigger.tuning.recommend.allocation import Curves, efficient_shares, even_shares
from retrigger.tuning.recommend.equal_rate import MAX_TIGHTENING
from retrigger.tuning.recommend.support import Support
from retrigger.tuning.thresholds import SECTIONS, TRIGGERS, Tables, Thresholds, searched_cells

MAX_STEP_SIGMA = 0.5
"""A moved threshold is never further than this below that of the next scale."""

Rounding = Callable[[ParameterSet], ParameterSet]


def cautious_thresholds(
    false_alerts: FalseAlerts,
    start: ParameterSet,
    per_day: float,
    trials: Sequence[Trial] = (),
    rounding: Rounding | None = None,
) -> ParameterSet:
    """The lowest supported thresholds for which the upper end of the rate meets the budget.

    If there are none, no threshold is lowered, and they are raised only as far as noise asks.
    """
    support = Support.of(false_alerts, start)
    movable = [searched_cells(start, trigger) & support.is_enough(trigger) for trigger in TRIGGERS]
    if not (false_alerts.can_extrapolate and any(cells.any() for cells in movable)):
        return start
    curves = Curves(false_alerts, start)
    shares = efficient_shares(curves, start, trials, per_day) if trials else even_shares(start)

    def thresholds(log_alerts: float, may_lower: bool = True) -> ParameterSet:
        moved = _moved(start, curves.levels(shares, exp(log_alerts)), movable, may_lower)
        return Thresholds.of(rounding(moved)).apply_to(start) if rounding else moved

    def meets_budget(log_alerts: float) -> bool:
        return false_alerts.rate(thresholds(log_alerts)).high <= per_day

    def noise_meets_budget(log_alerts: float) -> bool:
        return false_alerts.expect(thresholds(log_alerts, may_lower=False)).per_day <= per_day

    if (log_alerts := _loosest(meets_budget, per_day)) is not None:
        return thresholds(log_alerts)
    if (log_alerts := _loosest(noise_meets_budget, per_day)) is not None:
        return thresholds(log_alerts, may_lower=False)
    return start


def _loosest(is_met: Callable[[float], bool], per_day: float) -> float | None:
    """The logarithm of the most alerts a day that can be shared out; None if no number will do."""
    met, loosest = log(per_day / MAX_TIGHTENING), log(per_day * MAX_TIGHTENING)
    if not is_met(met):
        return None
    # The usual answer is near the budget itself: look there first, since low thresholds are slow.
    unmet = log(per_day)
    while is_met(unmet):
        if unmet >= loosest:
            return unmet
        met, unmet = unmet, unmet + 1
    return bisect(is_met, met, unmet, steps=10)


def _moved(
    start: ParameterSet, levels: Tables, movable: Sequence[Flags], may_lower: bool
) -> ParameterSet:
    floor_snr = start.storage.peak_floor_snr
    changes: dict[str, dict[str, object]] = {section: {} for section in SECTIONS}
    for trigger, section in zip(TRIGGERS, SECTIONS, strict=True):
        cells = movable[trigger]
        wanted = np.maximum(_smoothed(levels[trigger], cells), floor_snr)
        for name in ("snr_thresholds", "ratio_thresholds"):
            old = np.array(getattr(settings_of(start, trigger), name))
            new = np.where(cells, wanted if may_lower else np.maximum(wanted, old), old)
            changes[section][name] = np.where(cells, _without_drops(new).round(2), old).tolist()
    return start.replace(**changes)


def _smoothed(levels: Floats, cells: Flags) -> Floats:
    """A parabola in scale through each strip's levels, so that none follows its own noise."""
    smooth = np.where(cells, levels, 0)
    for row, chosen in zip(smooth, cells, strict=True):
        scales = np.flatnonzero(chosen)
        if len(scales) > 3:
            row[scales] = np.polyval(np.polyfit(scales, row[scales], 2), scales)
    return smooth


def _without_drops(table: Floats) -> Floats:
    """Raised wherever it lies more than the largest step below a neighbouring scale."""
    scales = np.arange(table.shape[1])
    allowance = MAX_STEP_SIGMA * np.abs(scales[:, None] - scales)
    return np.max(table[:, None, :] - allowance, axis=2)
