"""The candidates that a run would have had with its thresholds at the floor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retrigger.arrays import Records
from retrigger.candidates.ghosts import fold_ghosts
from retrigger.candidates.grouping import MAX_GAP_S
from retrigger.candidates.matching import NO_MATCH, match_places, places_of
from retrigger.candidates.merging import MergedCandidate, find_candidates
from retrigger.candidates.selection import is_detection
from retrigger.instrument.model import Instrument
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.records import in_order


def find_subthreshold(
    peaks: Records,
    parameters: ParameterSet,
    instrument: Instrument,
    candidates: Sequence[MergedCandidate],
) -> list[MergedCandidate]:
    """Merge the peaks that are no detections, except those that belong to one of `candidates`."""
    storage = parameters.storage
    floor = {"snr_thresholds": storage.peak_floor_snr, "ratio_thresholds": 0}
    lowest = parameters.replace(
        image_trigger=floor, rate_trigger=floor | {"excess_thresholds": storage.excess_floor_snr}
    )
    # With the detections still in, so that a ghost is folded onto its source and not the reverse.
    peaks = fold_ghosts(in_order(peaks), instrument)
    faint = find_candidates(peaks[~is_detection(peaks, parameters)], lowest, instrument)
    taken = places_of(candidates)
    # The rise and the tail of a burst lie just outside its span.
    margin_s = np.minimum((taken["tstop"] - taken["tstart"]) / 2, MAX_GAP_S)
    taken["tstart"] -= margin_s
    taken["tstop"] += margin_s
    matches = match_places(places_of(faint), taken)
    return [
        replace(candidate, repeater=None)  # among so many, neighbours are chance
        for candidate, match in zip(faint, matches, strict=True)
        if match == NO_MATCH
    ]
