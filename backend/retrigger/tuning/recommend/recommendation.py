"""Thresholds for a false-alert budget, checked on data that had no part in choosing them."""

from collections.abc import Callable, Sequence
from math import exp, isfinite, log
from typing import Literal

import numpy as np

from retrigger.errors import RetriggerError
from retrigger.frozen import Frozen
from retrigger.parameters.model import ParameterSet
from retrigger.tuning.compare.summaries import CandidateSummary, summarise
from retrigger.tuning.false_alerts.estimator import FalseAlerts, bisect
from retrigger.tuning.false_alerts.rates import Rate, format_live_time, format_number
from retrigger.tuning.injections.efficiency import Fraction, efficiency
from retrigger.tuning.injections.trials import Trial
from retrigger.tuning.recommend.allocation import Curves, efficient_shares, even_shares
from retrigger.tuning.retuning import check_retunable
from retrigger.tuning.run_pool import RunPool
from retrigger.tuning.thresholds import Thresholds, with_levels

PARTS = 4
"""One part in this many, of the time and of the injections, is held out."""
FEWEST_EXPECTED = 5e-3
"""False alerts that the budget would allow in the data: the limit of extrapolation."""
WIDEST_FACTOR = 10
MAX_TIGHTENING = 1e4

Rounding = Callable[[ParameterSet], ParameterSet]


class HeldOut(Frozen):
    """How the thresholds do on data that had no part in choosing them."""

    rate: Rate
    efficiency: Fraction | None
    even_share_efficiency: Fraction | None
    """What an even share of the budget would have found of the same injections."""
    agrees: bool
    """False if the held-out data show a rate above the budget."""


class Recommendation(Frozen):
    """Thresholds for a budget, with what supports them."""

    parameters: ParameterSet
    budget_per_day: float
    objective: Literal["even share", "injection efficiency"]
    rate: Rate
    """On the data that chose the thresholds."""
    efficiency: Fraction | None
    held_out: HeldOut
    presumed_real_count: int
    presumed_real: list[CandidateSummary]
    notes: list[str]


def recommend(
    run_pool: RunPool,
    parameters: ParameterSet,
    per_day: float,
    trials: Sequence[Trial] = (),
    rounding: Rounding | None = None,
) -> Recommendation:
    """`parameters` with new T1 and T2. `rounding` puts them on the grid that can be uploaded."""
    check_retunable(run_pool.parameters, parameters)
    _check_budget(run_pool, per_day)
    choosing, checking = map(FalseAlerts, run_pool.split(PARTS))
    fitted = [trial for index, trial in enumerate(trials) if (index + 1) % PARTS]
    unseen = trials[PARTS - 1 :: PARTS]
    even = choose_thresholds(choosing, parameters, per_day, (), rounding)
    chosen = choose_thresholds(choosing, parameters, per_day, fitted, rounding) if trials else even

    held_rate = checking.rate(chosen, presume_loud_real=True)
    screened = [found for side in (choosing, checking) for found in side.screen.candidates(chosen)]
    loud = [found for found in screened if found.status == "loud"]
    notes = list(run_pool.notes)
    if loud:
        notes.append(
            f"Candidates too loud for noise that nobody has classed are presumed real ({len(loud)}"
            f" here). If they are false, they add {format_number(len(loud) / run_pool.live_days)} "
            "alerts a day."
        )
    if np.min(chosen.rate_trigger.snr_thresholds) < np.min(parameters.rate_trigger.snr_thresholds):
        notes.append(
            "The count-rate trigger's image thresholds were lowered. That is safe only if these "
            "data have as many excesses, from particles for instance, as the data to come."
        )
    if held_rate.low > per_day:
        notes.append("The held-out data show more than the budget: tune on more data.")
    return Recommendation(
        parameters=chosen,
        budget_per_day=per_day,
        objective="injection efficiency" if trials else "even share",
        rate=choosing.rate(chosen, presume_loud_real=True),
        efficiency=efficiency(fitted, chosen),
        held_out=HeldOut(
            rate=held_rate,
            efficiency=efficiency(unseen, chosen),
            even_share_efficiency=efficiency(unseen, even),
            agrees=held_rate.low <= per_day,
        ),
        presumed_real_count=len(loud),
        presumed_real=summarise(loud),
        notes=notes,
    )


def choose_thresholds(
    false_alerts: FalseAlerts,
    parameters: ParameterSet,
    per_day: float,
    trials: Sequence[Trial] = (),
    rounding: Rounding | None = None,
) -> ParameterSet:
    """The lowest thresholds, sharing the budget evenly or as the trials favour, that meet it."""
    run_pool = false_alerts.run_pool
    _check_budget(run_pool, per_day, margin=(PARTS - 1) / PARTS)
    if run_pool.live_s <= 0 or not false_alerts.can_extrapolate:
        raise RetriggerError(
            "There is too little data: too few images are free of real or loud candidates to "
            "measure the noise. Add runs; half an hour or more suits one false alert a day."
        )
    curves = Curves(false_alerts, parameters)
    shares = even_shares(parameters)
    if trials:
        shares = efficient_shares(curves, parameters, trials, per_day)

    def thresholds(log_alerts: float) -> ParameterSet:
        levels = [np.round(table, 2) for table in curves.levels(shares, exp(log_alerts))]
        exact = with_levels(parameters, levels)
        return Thresholds.of(rounding(exact)).apply_to(parameters) if rounding else exact

    def is_met(log_alerts: float) -> bool:
        candidate = thresholds(log_alerts)
        rate = false_alerts.rate(candidate, presume_loud_real=True)
        if rate.method == "counted":
            return rate.value_or_limit <= per_day
        return false_alerts.expect(candidate).per_day <= per_day

    strictest, loosest = log(per_day / MAX_TIGHTENING), log(per_day * MAX_TIGHTENING)
    if not is_met(strictest):
        rate = false_alerts.rate(thresholds(strictest), presume_loud_real=True)
        raise RetriggerError(
            f"No sensible thresholds meet a budget of {per_day:g} a day: candidates far above "
            f"the noise that count as false already give {rate.text}. Remove "
            "their cause, for instance by excluding pixels, or allow more."
        )
    # The usual answer is near the budget itself: look there first, since low thresholds are slow.
    met, unmet = strictest, log(per_day)
    while is_met(unmet):
        if unmet >= loosest:
            rate = false_alerts.rate(thresholds(unmet), presume_loud_real=True)
            raise RetriggerError(
                f"A budget of {per_day:g} a day needs thresholds below what was stored: at S/N "
                f"{parameters.storage.peak_floor_snr:g} the rate is only {rate.text}. Lower the "
                "budget, or lower storage.peak_floor_snr and run again."
            )
        met, unmet = unmet, unmet + 1
    chosen = thresholds(bisect(is_met, met, unmet, steps=10))
    _check_precision(false_alerts, chosen, per_day)
    return chosen


def _check_budget(run_pool: RunPool, per_day: float, margin: float = 1) -> None:
    if not (isfinite(per_day) and 0 < per_day <= 1e6):
        raise RetriggerError(
            f"A budget of {per_day:g} false alerts a day is impossible: noise can pass any "
            "threshold. Give a number above 0 and up to a million, such as 1."
        )
    if per_day * run_pool.live_days < FEWEST_EXPECTED * margin * 0.99:
        needed = format_live_time(FEWEST_EXPECTED / per_day * 86_400)
        raise RetriggerError(
            f"There is too little data for a budget of {per_day:g} a day: that needs at least "
            f"{needed} of live time, and there is {format_live_time(run_pool.live_s)}. "
            "Add runs, or allow more."
        )


def _check_precision(false_alerts: FalseAlerts, chosen: ParameterSet, per_day: float) -> None:
    if false_alerts.rate(chosen, presume_loud_real=True).method == "counted":
        return
    expected = false_alerts.expect(chosen)
    if expected.high > WIDEST_FACTOR * per_day:
        raise RetriggerError(
            f"There is too little data for a budget of {per_day:g} a day: the noise in the "
            f"{format_live_time(false_alerts.run_pool.live_s)} that choose the thresholds leaves "
            f"the rate uncertain by a factor of {format_number(expected.high / expected.per_day)}. "
            "Add runs, or allow more."
        )
