"""The only place where thresholds are applied (Dagoneau & Schanne 2022, section 5)."""

import numpy as np

from retrigger.arrays import Flags, Integers, Records, Singles
from retrigger.parameters.model import ImageTrigger, ParameterSet, RateTrigger
from retrigger.trigger.records import IMAGE_TRIGGER, RATE_TRIGGER


def is_alert(peaks: Records, parameters: ParameterSet) -> Flags:
    """S/N > T1 and S/N / max(std, 1) > T2; for the count-rate trigger, a large excess too."""
    alert = np.zeros(len(peaks), dtype=bool)
    image, rate = parameters.image_trigger, parameters.rate_trigger
    for code, trigger in ((IMAGE_TRIGGER, image), (RATE_TRIGGER, rate)):
        rows = peaks["trigger"] == code
        cell = peaks["strip"][rows], peaks["scale"][rows]
        passes = _passes(peaks["snr"][rows], peaks["snr_std"][rows], cell, trigger)
        if code == RATE_TRIGGER:
            passes &= peaks["excess_snr"][rows] > np.array(rate.excess_thresholds)[cell]
        alert[rows] = passes & trigger.enabled
    return alert


def select_alerts(peaks: Records, parameters: ParameterSet) -> Records:
    return peaks[is_alert(peaks, parameters)]


def maximum_passes(images: Records, parameters: ParameterSet) -> Flags:
    """The paper's decision, which unlike ours also alerts on a known source's echo."""
    cell = images["strip"], images["scale"]
    return _passes(images["snr_max"], images["snr_std"], cell, parameters.image_trigger)


def _passes(
    snr: Singles,
    snr_std: Singles,
    cell: tuple[Integers, Integers],
    trigger: ImageTrigger | RateTrigger,
) -> Flags:
    exact = snr.astype(float)
    passes = exact > np.array(trigger.snr_thresholds)[cell]
    return passes & (exact / np.maximum(snr_std, 1) > np.array(trigger.ratio_thresholds)[cell])
