"""Changes that an approver has to acknowledge one by one."""

from collections.abc import Iterator

import numpy as np

from retrigger.arrays import Floats
from retrigger.frozen import Frozen
from retrigger.parameters.model import ParameterSet
from retrigger.telecommand.evidence import Evidence
from retrigger.telecommand.evidence_risks import evidence_risks
from retrigger.telecommand.grids import (
    SLEW_TABLE,
    TABLE_TITLES,
    TRIGGERS,
    GridCell,
    ThresholdGrid,
    threshold_grids,
)
from retrigger.telecommand.update import Update

DEAFENING = 2  # times the former threshold


class Risk(Frozen):
    """Something that an approver must acknowledge."""

    code: str
    text: str


def find_risks(update: Update, evidence: Evidence) -> tuple[Risk, ...]:
    old, new = update.baseline.parameters, update.target.parameters
    grids = threshold_grids(update)
    found = (
        *_lowering_risks(grids, old, new),
        *_strip_risks(old, new),
        *_parameter_risks(old, new),
        *_catalogue_risks(update),
        *evidence_risks(evidence, grids, old, new),
    )
    return tuple(Risk(code=code, text=text) for code, text in found)


def _lowering_risks(
    grids: list[ThresholdGrid], old: ParameterSet, new: ParameterSet
) -> Iterator[tuple[str, str]]:
    """Any lowering counts, however small: the rate of false alerts is steep in a threshold."""
    for section, label, _ in TRIGGERS:
        if not getattr(new, section).enabled:
            continue
        lowered = {
            grid.table: _describe_lowering(grid, cells)
            for grid in grids
            if grid.section == section and (cells := _lowered_cells(grid, new))
        }
        slew_lowering = lowered.pop(SLEW_TABLE, None)
        if lowered:
            slews_too = np.any(_snr_to_slew(new, section) < _snr_to_slew(old, section))
            effect = "alert, and slew," if slews_too else "alert"
            text = f"The {label} may {effect} on more noise: {'; '.join(lowered.values())}."
            yield f"{section}_lowered", text
        if slew_lowering:
            text = f"The {label} may turn the satellite for nothing: {slew_lowering}."
            yield f"{section}_slew_lowered", text
    was, now = old.flares, new.flares
    if now.enabled and (now.factor < was.factor or now.min_mcrab < was.min_mcrab):
        yield "flare_level_lowered", "Known sources raise alerts at a lower flux."


def _lowered_cells(grid: ThresholdGrid, new: ParameterSet) -> list[GridCell]:
    changed = grid.changed_cells
    return [cell for cell in changed if cell.is_lowered and new.strips[cell.strip].enabled]


def _describe_lowering(grid: ThresholdGrid, cells: list[GridCell]) -> str:
    worst = max(cells, key=lambda cell: cell.old - cell.new)
    place = f"{grid.strips[worst.strip]} at {grid.scales_s[worst.scale]:g} s"
    extent = f"{len(cells)} cells, most in {place}" if len(cells) > 1 else place
    values = f"from {worst.old_text} to {worst.new_text}"
    return f"{TABLE_TITLES[grid.table]} is lowered in {extent}, {values}"


def _snr_to_slew(parameters: ParameterSet, section: str) -> Floats:
    """Only an alert can request a slew, so T1 and T2 count too."""
    trigger = getattr(parameters, section)
    tables = trigger.snr_thresholds, trigger.ratio_thresholds, trigger.slew_thresholds
    return np.max(tables, axis=0)


def _stops_slews(old: ParameterSet, new: ParameterSet, section: str) -> bool:
    after = np.array(getattr(new, section).slew_thresholds)
    return bool(np.any(after >= DEAFENING * _snr_to_slew(old, section)))


def _strip_risks(old: ParameterSet, new: ParameterSet) -> Iterator[tuple[str, str]]:
    changed = []
    for index, (was, now) in enumerate(zip(old.strips, new.strips, strict=True)):
        if was.enabled and not now.enabled:
            yield f"strip_{index}_off", f"The strip {was.label} is switched off."
        elif now.enabled and not was.enabled:
            changed.append(f"{now.label} is switched on")
        elif now.enabled and now != was:
            changed.append(f"{was.label} becomes {now.label}")
    if changed:
        text = (
            f"The strips change: {', '.join(changed)}. Another band has other noise, other "
            "sources and other flawed pixels, so thresholds that were safe may not be."
        )
        yield "strips_changed", text


def _parameter_risks(old: ParameterSet, new: ParameterSet) -> Iterator[tuple[str, str]]:
    for section, label, _ in TRIGGERS:
        before, after = getattr(old, section), getattr(new, section)
        if before.enabled and not after.enabled:
            yield f"{section}_off", f"The {label} is switched off."
        elif after.enabled and (factor := _largest_rise(old, new, section)) >= DEAFENING:
            text = f"A threshold of the {label} rises {factor:.1f}-fold, all but switching it off."
            yield f"{section}_deafened", text
        if after.enabled and _stops_slews(old, new, section):
            text = f"A slew threshold of the {label} at least doubles: bursts may not be followed."
            yield f"{section}_slews_deafened", text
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
