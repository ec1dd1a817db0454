"""Transients that someone has classified, to be recognised among the candidates of any run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from retrigger.arrays import Integers
from retrigger.candidates.matching import (
    NO_MATCH,
    Place,
    Places,
    as_places,
    match_places,
    places_of,
)
from retrigger.candidates.merging import MergedCandidate

Classification = Literal["burst", "known_source", "artefact", "unsure"]
CLASSES: tuple[Classification, ...] = get_args(Classification)
REAL_CLASSES = frozenset({"burst", "known_source"})


@dataclass(frozen=True)
class ClassedTransient:
    """A transient with the class that someone gave it, on the clock of one run."""

    id: int
    classification: str | None
    ra_deg: float
    dec_deg: float
    r90_arcmin: float
    tstart: float
    tstop: float


@dataclass(frozen=True)
class ClassedTransients:
    """Transients on the clock of one run, to be recognised among any candidates of that run."""

    transients: tuple[ClassedTransient, ...] = ()

    @property
    def places(self) -> Places:
        return as_places(
            [[getattr(each, name) for name in Place._fields] for each in self.transients]
        )

    def match(self, candidates: Sequence[MergedCandidate]) -> Integers:
        if not self.transients:
            return np.full(len(candidates), NO_MATCH)
        return match_places(places_of(candidates), self.places)

    def classes(self, candidates: Sequence[MergedCandidate]) -> list[str | None]:
        return [
            None if index == NO_MATCH else self.transients[index].classification
            for index in self.match(candidates)
        ]

    def lost(
        self, before: Sequence[MergedCandidate], after: Sequence[MergedCandidate]
    ) -> list[ClassedTransient]:
        """The transients classed as bursts that some candidate matched before, and none after."""
        found_before, found_after = (
            match_places(self.places, places_of(candidates)) != NO_MATCH
            for candidates in (before, after)
        )
        return [
            transient
            for transient, is_lost in zip(self.transients, found_before & ~found_after, strict=True)
            if is_lost and transient.classification == "burst"
        ]
