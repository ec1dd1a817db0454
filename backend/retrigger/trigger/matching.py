"""Recognising one event in two lists: same place, same time."""

from collections.abc import Sequence

import numpy as np

from retrigger.arrays import Floats, Integers
from retrigger.instrument.sky import separation_deg, unit_vector
from retrigger.trigger.candidates import Candidate

NO_MATCH = -1

# Two fits of one source lie further apart than twice their combined R90 once in 10,000 times.
MATCH_RADII = 2.0
_ROUNDING_S = 1e-3

Places = Floats
"""One row for each event: RA and Dec in degrees, R90 in arcminutes, start and stop in seconds."""


def places_of(candidates: Sequence[Candidate]) -> Places:
    rows = [
        (best["ra_deg"], best["dec_deg"], best["r90_arcmin"], candidate.tstart, candidate.tstop)
        for candidate in candidates
        for best in [candidate.best]
    ]
    return as_places(rows)


def as_places(rows: Sequence[Sequence[float]]) -> Places:
    return np.array(rows, dtype=float).reshape(-1, 5)


def matching_pairs(first: Places, second: Places) -> tuple[Integers, Integers, Floats]:
    """Row numbers of all pairs that match, and the share of their joint span that is common."""
    order = np.argsort(second[:, 3], kind="stable")
    reach = np.maximum.accumulate(second[order, 4])
    low = np.searchsorted(reach, first[:, 3], side="right")
    sizes = np.maximum(np.searchsorted(second[order, 3], first[:, 4]) - low, 0)
    rows = np.repeat(np.arange(len(first)), sizes)
    others = order[np.arange(sizes.sum()) + np.repeat(low + sizes - np.cumsum(sizes), sizes)]

    one, other = first[rows].T, second[others].T
    common_s = np.minimum(one[4], other[4]) - np.maximum(one[3], other[3])
    joint_s = np.maximum(one[4], other[4]) - np.minimum(one[3], other[3])
    apart_arcmin = 60 * separation_deg(unit_vector(*one[:2]), unit_vector(*other[:2]))
    same = (common_s > _ROUNDING_S) & (apart_arcmin <= MATCH_RADII * np.hypot(one[2], other[2]))
    return rows[same], others[same], common_s[same] / joint_s[same]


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
