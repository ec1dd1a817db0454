"""Which of the ground's peaks pass the satellite's thresholds."""

import numpy as np

from retrigger.arrays import Flags, Records
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.decision import passes_thresholds
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER


def is_detection(peaks: Records, parameters: ParameterSet) -> Flags:
    detected = np.zeros(len(peaks), dtype=bool)
    for trigger in (IMAGE_TRIGGER, COUNT_RATE_TRIGGER):
        of_trigger = peaks["trigger"] == trigger
        rows = peaks[of_trigger]
        detected[of_trigger] = passes_thresholds(rows["snr"], rows, trigger, parameters)
    return detected


def select_detections(peaks: Records, parameters: ParameterSet) -> Records:
    return peaks[is_detection(peaks, parameters)]
