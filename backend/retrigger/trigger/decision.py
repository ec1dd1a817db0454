"""The only place where thresholds are applied (Dagoneau & Schanne 2022, section 5)."""

import numpy as np

from retrigger.arrays import Flags, Records
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.records import IMAGE_TRIGGER, RATE_TRIGGER


def is_alert(peaks: Records, parameters: ParameterSet) -> Flags:
    """S/N > T1 and S/N / max(std, 1) > T2; for the count-rate trigger, a large excess too."""
    alert = np.zeros(len(peaks), dtype=bool)
    image, rate = parameters.image_trigger, parameters.rate_trigger
    for code, trigger in ((IMAGE_TRIGGER, image), (RATE_TRIGGER, rate)):
        rows = peaks["trigger"] == code
        cell = peaks["strip"][rows], peaks["scale"][rows]
        snr = peaks["snr"][rows].astype(float)
        ratio = snr / np.maximum(peaks["snr_std"][rows], 1)
        passes = snr > np.array(trigger.snr_thresholds)[cell]
        passes &= ratio > np.array(trigger.ratio_thresholds)[cell]
        if code == RATE_TRIGGER:
            passes &= peaks["excess_snr"][rows] > np.array(rate.excess_thresholds)[cell]
        alert[rows] = passes & trigger.enabled
    return alert


def select_alerts(peaks: Records, parameters: ParameterSet) -> Records:
    return peaks[is_alert(peaks, parameters)]
