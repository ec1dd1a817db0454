"""Recognising one transient in two lists: same position, same time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from numpy.typing import ArrayLike

from retrigger.arrays import Floats, Integers, Records
from retrigger.candidates.merging import MergedCandidate
from retrigger.instrument.sky import separation_deg, unit_vector

NO_MATCH = -1

# Two fits of one source lie further apart than twice their combined R90 once in 10,000 times.
MATCH_RADII = 2.0
_ROUNDING_S = 1e-3


class Place(NamedTuple):
    """Where and when a transient was seen."""

    ra_deg: float
    dec_deg: float
    r90_arcmin: float
    tstart: float
    tstop: float


Places = Records
"""A table with the fields of `Place`."""
_PLACE = np.dtype([(name, float) for name in Place._fields])


class MatchingPairs(NamedTuple):
    """Rows of two tables of places that may be the same transient."""

    first_rows: Integers
    second_rows: Integers
    likeness: Floats
    """The share of their joint span that is common to both."""


def place_of(candidate: MergedCandidate) -> Place:
    position = (float(candidate.best[name]) for name in ("ra_deg", "dec_deg", "r90_arcmin"))
    ra_deg, dec_deg, r90_arcmin = position
    return Place(ra_deg, dec_deg, r90_arcmin, candidate.tstart, candidate.tstop)


def places_of(candidates: Sequence[MergedCandidate]) -> Places:
    return as_places([place_of(candidate) for candidate in candidates])


def as_places(rows: ArrayLike) -> Places:
    """From rows of numbers in the order of `Place`."""
    table = np.array(rows, dtype=float).reshape(-1, len(Place._fields))
    return unstructured_to_structured(table, _PLACE)


def matching_pairs(first: Places, second: Places) -> MatchingPairs:
    """All pairs that overlap in time and agree in position."""
    # For each row of `first`, only one stretch of `second` in time order can overlap it.
    order = np.argsort(second["tstart"], kind="stable")
    reach = np.maximum.accumulate(second["tstop"][order])
    low = np.searchsorted(reach, first["tstart"], side="right")
    sizes = np.maximum(np.searchsorted(second["tstart"][order], first["tstop"]) - low, 0)
    rows = np.repeat(np.arange(len(first)), sizes)
    others = order[np.arange(sizes.sum()) + np.repeat(low + sizes - np.cumsum(sizes), sizes)]

    one, other = first[rows], second[others]
    starts, stops = (one["tstart"], other["tstart"]), (one["tstop"], other["tstop"])
    overlap_s = np.minimum(*stops) - np.maximum(*starts)
    joint_s = np.maximum(*stops) - np.minimum(*starts)
    apart_arcmin = 60 * separation_deg(_directions(one), _directions(other))
    allowed_arcmin = MATCH_RADII * np.hypot(one["r90_arcmin"], other["r90_arcmin"])
    same = (overlap_s > _ROUNDING_S) & (apart_arcmin <= allowed_arcmin)
    return MatchingPairs(rows[same], others[same], overlap_s[same] / joint_s[same])


def match_places(wanted: Places, known: Places) -> Integers:
    """For each wanted row, the known row whose span is most like its own, or `NO_MATCH`.

    Of equally good rows the last wins.
    """
    rows, others, likeness = matching_pairs(wanted, known)
    order = np.lexsort([others, likeness.round(4)])[::-1]
    matched, best = np.unique(rows[order], return_index=True)
    matches = np.full(len(wanted), NO_MATCH)
    matches[matched] = others[order][best]
    return matches


def _directions(places: Places) -> Floats:
    return unit_vector(places["ra_deg"], places["dec_deg"])
