"""Events that someone has classified, to be recognised among the candidates of any run."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Literal, get_args

import numpy as np

from retrigger.arrays import Integers
from retrigger.trigger.candidates import Candidate
from retrigger.trigger.matching import NO_MATCH, Places, as_places, match_places, places_of

Classification = Literal["burst", "known_source", "artefact", "unsure"]
CLASSES: tuple[Classification, ...] = get_args(Classification)
REAL_CLASSES = frozenset({"burst", "known_source"})


@dataclass(frozen=True)
class LabelledEvent:
    id: int
    classification: str | None
    ra_deg: float
    dec_deg: float
    r90_arcmin: float
    tstart: float
    tstop: float


@dataclass(frozen=True)
class LabelledEvents:
    """Events on the clock of one run, to be recognised among any candidates of that run."""

    events: tuple[LabelledEvent, ...] = ()

    @property
    def places(self) -> Places:
        return as_places([astuple(event)[2:] for event in self.events])

    def match(self, candidates: Sequence[Candidate]) -> Integers:
        if not self.events:
            return np.full(len(candidates), NO_MATCH)
        return match_places(places_of(candidates), self.places)

    def classes(self, candidates: Sequence[Candidate]) -> list[str | None]:
        return [
            None if index == NO_MATCH else self.events[index].classification
            for index in self.match(candidates)
        ]

    def lost(self, before: Sequence[Candidate], after: Sequence[Candidate]) -> list[LabelledEvent]:
        """The events classed as bursts that some candidate matched before, and none after."""
        found_before, found_after = (
            match_places(self.places, places_of(candidates)) != NO_MATCH
            for candidates in (before, after)
        )
        return [
            event
            for event, is_lost in zip(self.events, found_before & ~found_after, strict=True)
            if is_lost and event.classification == "burst"
        ]
