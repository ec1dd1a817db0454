"""The candidates that a run would have had with its thresholds at the floor."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from retrigger.arrays import Records
from retrigger.instrument.model import Instrument
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.candidates import Candidate, find_candidates
from retrigger.trigger.decision import is_alert
from retrigger.trigger.episodes import MAX_GAP_S
from retrigger.trigger.ghosts import fold_ghosts
from retrigger.trigger.matching import NO_MATCH, match_places, places_of
from retrigger.trigger.records import in_order


def find_subthreshold(
    peaks: Records,
    parameters: ParameterSet,
    instrument: Instrument,
    candidates: Sequence[Candidate],
) -> list[Candidate]:
    """Merge the peaks that raised no alert, except those that belong to one of `candidates`."""
    storage = parameters.storage
    floor = {"snr_thresholds": storage.peak_floor_snr, "ratio_thresholds": 0}
    lowest = parameters.replace(
        image_trigger=floor, rate_trigger=floor | {"excess_thresholds": storage.excess_floor_snr}
    )
    # With the alerts still in, so that a ghost is folded onto its source and not the reverse.
    peaks = fold_ghosts(in_order(peaks), instrument)
    faint = find_candidates(peaks[~is_alert(peaks, parameters)], lowest, instrument)
    taken = places_of(candidates)
    # The rise and the tail of a burst lie just outside its span.
    taken[:, 3:] += np.outer(np.minimum((taken[:, 4] - taken[:, 3]) / 2, MAX_GAP_S), [-1, 1])
    matches = match_places(places_of(faint), taken)
    return [
        replace(candidate, repeater=None)  # among so many, neighbours are chance
        for candidate, match in zip(faint, matches, strict=True)
        if match == NO_MATCH
    ]
