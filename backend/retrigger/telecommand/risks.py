"""Changes that an approver has to acknowledge one by one."""

from collections.abc import Iterator

import numpy as np

from retrigger.frozen import Frozen
from retrigger.parameters.model import ParameterSet
from retrigger.telecommand.evidence import Evidence
from retrigger.telecommand.update import Update

FAR_OVER_BUDGET = 3  # times the budget
DEAFENING = 2  # times the former threshold

_TRIGGERS = {"image_trigger": "image trigger", "rate_trigger": "count-rate trigger"}


class Risk(Frozen):
    """Something that an approver must acknowledge."""

    code: str
    text: str


def find_risks(update: Update, evidence: Evidence) -> tuple[Risk, ...]:
    found = (
        *_parameter_risks(update.baseline.parameters, update.target.parameters),
        *_catalogue_risks(update),
        *_evidence_risks(evidence),
    )
    return tuple(Risk(code=code, text=text) for code, text in found)


def _parameter_risks(old: ParameterSet, new: ParameterSet) -> Iterator[tuple[str, str]]:
    for section, label in _TRIGGERS.items():
        before, after = getattr(old, section), getattr(new, section)
        if before.enabled and not after.enabled:
            yield f"{section}_off", f"The {label} is switched off."
        elif after.enabled and (factor := _largest_rise(old, new, section)) >= DEAFENING:
            text = f"A threshold of the {label} rises {factor:.1f}-fold, all but switching it off."
            yield f"{section}_deafened", text
    for index, (was, now) in enumerate(zip(old.strips, new.strips, strict=True)):
        if was.enabled and not now.enabled:
            yield f"strip_{index}_off", f"The strip {was.label} is switched off."
    if old.flares.enabled and not new.flares.enabled:
        yield "flares_off", "Alerts for known sources in outburst are switched off."
    if old.cleaning.method != "none" and new.cleaning.method == "none":
        yield "cleaning_off", "The background is no longer removed."
    if old.cleaning.fitted_sources and not new.cleaning.fitted_sources:
        yield "source_fit_off", "Known sources are no longer subtracted."
    if old.pixels.find_hot and not new.pixels.find_hot:
        yield "hot_pixels_off", "Hot pixels are no longer removed."
    if old.exclusion.skip_anomaly and not new.exclusion.skip_anomaly:
        yield "anomaly_searched", "The trigger keeps running in the South Atlantic Anomaly."


def _largest_rise(old: ParameterSet, new: ParameterSet, section: str) -> float:
    """Of the S/N that an alert needs, which is the larger of T1 and T2, and of the excess."""
    needed = []
    for trigger in (getattr(old, section), getattr(new, section)):
        snr = np.maximum(trigger.snr_thresholds, trigger.ratio_thresholds)
        needed.append(np.array([snr, getattr(trigger, "excess_thresholds", snr)]))
    return float((needed[1] / needed[0]).max())


def _catalogue_risks(update: Update) -> Iterator[tuple[str, str]]:
    kept = {source.name for source in update.target.catalogue.sources}
    removed = [source for source in update.baseline.catalogue.sources if source.name not in kept]
    if removed:
        brightest = max(removed, key=lambda source: source.flux_mcrab or 0)
        others = f" and {len(removed) - 1} more leave" if len(removed) > 1 else " leaves"
        yield "sources_removed", f"{brightest.name}{others} the catalogue, and may raise alerts."


def _evidence_risks(evidence: Evidence) -> Iterator[tuple[str, str]]:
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
    if lost := evidence.confirmed_lost:
        times = ", ".join(candidate.utc for candidate in lost[:5]) + ", …" * (len(lost) > 5)
        subject = "A confirmed burst is" if len(lost) == 1 else f"{len(lost)} confirmed bursts are"
        yield "confirmed_burst_lost", f"{subject} lost ({times})."
    if not evidence.compared:
        yield "losses_unknown", "No linked run shows which candidates the change loses."
