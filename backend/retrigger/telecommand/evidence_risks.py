"""The risks that lie in an update's evidence: what it shows, and what it cannot show.

Each is a code and a text.
"""

from collections.abc import Iterator, Sequence

from retrigger.parameters.model import ParameterSet
from retrigger.telecommand.evidence import Evidence, LinkedRun, Outcome
from retrigger.telecommand.grids import TRIGGERS, ThresholdGrid, Trigger

FAR_OVER_BUDGET = 3  # times the budget
MAX_NAMED_RUNS = 5


def evidence_risks(
    evidence: Evidence, grids: Sequence[ThresholdGrid], old: ParameterSet, new: ParameterSet
) -> Iterator[tuple[str, str]]:
    yield from _rate_risks(evidence)
    yield from _slew_risks(evidence.before, evidence.after)
    yield from _loss_risks(evidence)
    yield from _origin_risks(evidence)
    for trigger in TRIGGERS:
        yield from _support_risks(evidence, trigger, _changed_cells(trigger, grids, old, new))


def _rate_risks(evidence: Evidence) -> Iterator[tuple[str, str]]:
    after, budget = evidence.after, evidence.budget_per_day
    ceiling = FAR_OVER_BUDGET * budget
    if after.false_alerts_per_day is not None and after.false_alerts_per_day > ceiling:
        text = (
            f"False alerts, at {after.false_alerts}, are far over the budget of {budget:g} a day."
        )
        yield "over_budget", text
    elif after.false_alerts is None:
        yield "rate_unknown", "No linked run gives the false-alert rate of the new parameters."
    elif after.false_alerts_per_day is None and (after.false_alerts_limit_per_day or 0) > ceiling:
        text = f"The linked runs are too short to show that the budget of {budget:g} a day is met."
        yield "rate_unknown", text


def _loss_risks(evidence: Evidence) -> Iterator[tuple[str, str]]:
    if lost := evidence.confirmed_lost:
        times = ", ".join(candidate.utc for candidate in lost[:5]) + ", …" * (len(lost) > 5)
        subject = "A confirmed burst is" if len(lost) == 1 else f"{len(lost)} confirmed bursts are"
        yield "confirmed_burst_lost", f"{subject} lost ({times})."
    if not evidence.compared:
        yield "losses_unknown", "No linked run shows which candidates the change loses."


def _slew_risks(before: Outcome, after: Outcome) -> Iterator[tuple[str, str]]:
    if after.false_slews_per_day is None or after.false_slews == before.false_slews:
        return
    if before.false_slews_per_day is not None:
        rises = after.false_slews_per_day > before.false_slews_per_day
    else:
        # Against a mere limit, an extrapolation shows a rise only if it is above that limit.
        limit = before.false_slews_limit_per_day or 0
        rises = after.false_slews_counted > 0 or after.false_slews_per_day > limit
    if rises:
        text = f"False slews rise from {before.false_slews}, to {after.false_slews}."
        if before.false_slews is None:
            text = f"False slews are at {after.false_slews}, and no run gives the former rate."
        yield "more_false_slews", text


def _origin_risks(evidence: Evidence) -> Iterator[tuple[str, str]]:
    if runs := [run for run in evidence.runs if run.simulated]:
        text = f"Evidence is simulated ({_name(runs)}): the rates in flight will differ."
        yield "evidence_simulated", text
    if runs := [run for run in evidence.runs if run.stand_in_mask]:
        text = (
            f"Evidence was made with the stand-in mask ({_name(runs)}): the flight mask puts "
            "the echoes of sources elsewhere."
        )
        yield "evidence_stand_in_mask", text
    if runs := [run for run in evidence.runs if run.other_camera]:
        text = f"Evidence is from another instrument than ECLAIRs ({_name(runs)})."
        yield "evidence_other_instrument", text
    if runs := evidence.runs_without_alerts:
        text = (
            f"Evidence lacks the satellite's own alerts ({_name(runs)}). It leaves out echoes and "
            "noisy pixels, so its rates may be far too low."
        )
        yield "evidence_lacks_alerts", text


def _name(runs: Sequence[LinkedRun]) -> str:
    numbers = ", ".join(str(run.id) for run in runs[:MAX_NAMED_RUNS])
    others = f" and {len(runs) - MAX_NAMED_RUNS} more" if len(runs) > MAX_NAMED_RUNS else ""
    return f"run {numbers}" if len(runs) == 1 else f"runs {numbers}{others}"


def _changed_cells(
    trigger: Trigger, grids: Sequence[ThresholdGrid], old: ParameterSet, new: ParameterSet
) -> set[tuple[int, int]]:
    """The strip and scale of each cell that is searched with other thresholds or other photons."""
    if not getattr(new, trigger.section).enabled:
        return set()
    own_grids = [grid for grid in grids if grid.section == trigger.section]
    cells = {(cell.strip, cell.scale) for grid in own_grids for cell in grid.changed_cells}
    was_off = not getattr(old, trigger.section).enabled
    for strip, (was, now) in enumerate(zip(old.strips, new.strips, strict=True)):
        if was_off or now != was:
            cells.update((strip, scale) for scale in range(len(trigger.scales_s)))
    return {(strip, scale) for strip, scale in cells if new.strips[strip].enabled}


def _support_risks(
    evidence: Evidence, trigger: Trigger, changed: set[tuple[int, int]]
) -> Iterator[tuple[str, str]]:
    if evidence.support is None:  # then no run gives the rate, which is a risk already
        return
    empty_scales: set[int] = set()
    thin_scales: set[int] = set()
    for strip, scale in changed:
        images = evidence.too_few_images(trigger.section, strip, scale)
        if images is not None:
            (thin_scales if images else empty_scales).add(scale)
    lacks = {
        "none": empty_scales,
        f"fewer than {evidence.support.min_images}": thin_scales - empty_scales,
    }
    parts = [
        f"{amount} at {', '.join(f'{trigger.scales_s[scale]:g}' for scale in sorted(scales))} s"
        for amount, scales in lacks.items()
        if scales
    ]
    if parts:
        text = (
            f"The {trigger.title} changes where the evidence has too few images free of signal: "
            f"{'; '.join(parts)}."
        )
        yield f"{trigger.section}_unsupported", text
