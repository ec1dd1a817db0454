"""A recommendation as plain text."""

from retrigger.trigger.decision import settings_of
from retrigger.trigger.records import COUNT_RATE_TRIGGER
from retrigger.tuning.false_alerts.rates import format_live_time
from retrigger.tuning.recommend.recommendation import Recommendation
from retrigger.tuning.thresholds import SCALES, TITLES, TRIGGERS, scale_s

LISTED = 10


def threshold_lines(recommendation: Recommendation) -> list[str]:
    parameters, lines = recommendation.parameters, []
    for trigger in TRIGGERS:
        settings = settings_of(parameters, trigger)
        if not settings.enabled:
            continue
        unchanged = (
            " (the excess thresholds are unchanged)" if trigger == COUNT_RATE_TRIGGER else ""
        )
        lines.append(f"T1 = T2 of the {TITLES[trigger]}{unchanged}")
        scales = "".join(f"{scale_s(trigger, n):>7.4g}" for n in range(SCALES[trigger]))
        lines.append(f"  {'scale (s)':<12}{scales}")
        for strip, row in zip(parameters.strips, settings.snr_thresholds, strict=True):
            if strip.enabled:
                lines.append(f"  {strip.label:<12}" + "".join(f"{value:>7.2f}" for value in row))
    return lines


def summary_lines(recommendation: Recommendation) -> list[str]:
    per_day, objective = recommendation.budget_per_day, recommendation.objective
    lines = [f"False-alert budget: {per_day:g} a day, by {objective}."]
    for role, rate in (
        ("Chosen on", recommendation.rate),
        ("Held out", recommendation.held_out.rate),
    ):
        live_time = format_live_time(rate.live_days * 86_400)
        lines.append(f"{role} {live_time}: {rate.text}; {rate.count} counted.")
    return lines + recommendation.notes


def presumed_real_lines(recommendation: Recommendation) -> list[str]:
    lines = [
        f"  presumed real: {one.utc}, RA {one.ra_deg:.3f}, Dec {one.dec_deg:.3f}, S/N {one.snr:.1f}"
        for one in recommendation.presumed_real[:LISTED]
    ]
    more = recommendation.presumed_real_count - len(lines)
    return [*lines, f"  and {more} more"] if more else lines
