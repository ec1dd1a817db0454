"""Which of the ground's peaks pass the satellite's thresholds."""

from retrigger.arrays import Flags, Records
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.decision import over_thresholds


def is_detection(peaks: Records, parameters: ParameterSet) -> Flags:
    return over_thresholds(peaks, parameters)


def select_detections(peaks: Records, parameters: ParameterSet) -> Records:
    return peaks[is_detection(peaks, parameters)]
