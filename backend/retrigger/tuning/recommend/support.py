"""How much data stands behind each threshold, and what those data have never seen."""

from typing import Self

import numpy as np

from retrigger.arrays import Flags, Integers
from retrigger.frozen import Frozen
from retrigger.parameters.fields import CYCLE_S, STRIPS
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER, TRIGGER_NAMES
from retrigger.tuning.false_alerts.estimator import FalseAlerts
from retrigger.tuning.false_alerts.noise_fit import cell_of, quiet_rows
from retrigger.tuning.thresholds import SCALES, TRIGGERS, searched_cells

MIN_IMAGES = 30
"""Free of signal and through the true mask. Decoys add noise, but no other sky or mishap."""
MIN_SEEN_S = 64 * CYCLE_S
"""A kind of field has been seen once it could fill the longest window."""


class Support(Frozen):
    """The data behind a recommendation."""

    images: dict[str, list[list[int]]]
    """For each trigger, the images free of signal: a row per strip and a count per scale."""
    min_images: int
    """A strip and scale with fewer keeps its thresholds."""
    never_seen: list[str]
    more_live_s: dict[str, float]
    """For each trigger with such cells, about how much more live time would settle them all."""

    @classmethod
    def of(cls, false_alerts: FalseAlerts, parameters: ParameterSet) -> Self:
        counts = [_quiet_images(false_alerts, trigger) for trigger in TRIGGERS]
        more_live_s = {
            TRIGGER_NAMES[trigger]: _more_live_s(false_alerts, trigger, counts[trigger], lacking)
            for trigger in TRIGGERS
            if (
                lacking := searched_cells(parameters, trigger) & (counts[trigger] < MIN_IMAGES)
            ).any()
        }
        return cls(
            images={name: each.tolist() for name, each in zip(TRIGGER_NAMES, counts, strict=True)},
            min_images=MIN_IMAGES,
            never_seen=_never_seen(false_alerts),
            more_live_s=more_live_s,
        )

    def is_enough(self, trigger: int) -> Flags:
        return np.array(self.images[TRIGGER_NAMES[trigger]]) >= self.min_images


def _quiet_images(false_alerts: FalseAlerts, trigger: int) -> Integers:
    counts = np.zeros(STRIPS * SCALES[trigger], dtype=np.int64)
    for run in false_alerts.run_pool.runs:
        held = false_alerts.screen.with_needed_images(run)
        rows = quiet_rows(false_alerts.screen, run, held.results, trigger)
        counts += np.bincount(cell_of(rows, trigger), minlength=len(counts))
        if held.bulk and trigger == IMAGE_TRIGGER:
            counts += held.bulk.by_cell["true_images"]
    return counts.reshape(STRIPS, -1)


def _more_live_s(
    false_alerts: FalseAlerts, trigger: int, counts: Integers, lacking: Flags
) -> float:
    if trigger == COUNT_RATE_TRIGGER:
        # Excesses of noise come at random: at the pace so far, or half of one where there is none.
        pace = np.maximum(counts, 0.5) / false_alerts.run_pool.live_s
        return float(((MIN_IMAGES - counts) / pace)[lacking].max())
    # In a steady pointing, a scale makes one image for every half of its length.
    length_s = CYCLE_S * 2.0 ** np.arange(SCALES[IMAGE_TRIGGER])
    step_s = np.maximum(length_s / 2, CYCLE_S)
    return float(((MIN_IMAGES - counts - 1) * step_s + length_s)[lacking].max())


def _never_seen(false_alerts: FalseAlerts) -> list[str]:
    runs = false_alerts.run_pool.runs
    live_s = false_alerts.run_pool.live_s
    crowded_s = sum(run.results.crowded_s for run in runs)
    seen_s = {"crowded fields": crowded_s, "sparse fields": live_s - crowded_s}
    if runs[0].instrument.earth_in_view:
        earth_s = sum(run.results.earth_s for run in runs)
        seen_s |= {"the Earth in view": earth_s, "a sky clear of the Earth": live_s - earth_s}
    return [kind for kind, seconds in seen_s.items() if seconds < min(MIN_SEEN_S, live_s / 10)]
