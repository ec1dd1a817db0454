"""The only place where T1 and T2 are applied (Dagoneau & Schanne 2022, section 5)."""

import numpy as np

from retrigger.arrays import Flags, Records, Singles
from retrigger.parameters.model import ImageTrigger, ParameterSet, RateTrigger
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER


def settings_of(parameters: ParameterSet, trigger: int) -> ImageTrigger | RateTrigger:
    return parameters.rate_trigger if trigger == COUNT_RATE_TRIGGER else parameters.image_trigger


def passes_thresholds(snr: Singles, rows: Records, trigger: int, parameters: ParameterSet) -> Flags:
    """S/N > T1 and S/N / max(standard deviation, 1) > T2, by each row's strip and scale.

    This one rule gives the paper's fixed threshold (T2 = 0), its adaptive one (T1 = 0) and its
    final, joint one. The count-rate trigger also needs a large enough excess of counts.
    """
    settings = settings_of(parameters, trigger)
    cell = rows["strip"], rows["scale"]
    exact_snr = snr.astype(float)
    ratio = exact_snr / np.maximum(rows["snr_std"], 1)
    passes = exact_snr > np.array(settings.snr_thresholds)[cell]
    passes &= ratio > np.array(settings.ratio_thresholds)[cell]
    if trigger == COUNT_RATE_TRIGGER:
        passes &= rows["excess_snr"] > np.array(parameters.rate_trigger.excess_thresholds)[cell]
    return passes & settings.enabled


def maximum_passes(images: Records, parameters: ParameterSet) -> Flags:
    """For each row of `IMAGE`, whether its maximum passes, whatever made it."""
    return passes_thresholds(images["snr_max"], images, IMAGE_TRIGGER, parameters)
