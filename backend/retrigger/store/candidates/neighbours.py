"""The earlier transients around a position, from which a recurrent source is recognised."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import text
from sqlalchemy.orm import Session

from retrigger.candidates.matching import MATCH_RADII

SURROUNDINGS_DEG = 2.0

# Each OFFSET 0 keeps a subquery apart, so that its columns are worked out once for each row.
_EARLIER = text("""
    SELECT subject.id,
           count(*) FILTER (WHERE is_same) AS same,
           count(*) FILTER (WHERE NOT is_same) AS around,
           min(name COLLATE "C") FILTER (WHERE is_same) AS first_name,
           min(apart_arcmin) FILTER (WHERE is_same) AS nearest_arcmin,
           max(other.r90_arcmin) FILTER (WHERE is_same) AS r90_arcmin
    FROM (
        SELECT id, west, east, simulated, time_utc, ra_deg, dec_deg, r90_arcmin,
               sind(dec_deg) AS sin_dec, cosd(dec_deg) AS cos_dec
        FROM unnest(CAST(:ids AS bigint[]), CAST(:wests AS float8[]), CAST(:easts AS float8[]))
             AS box (id, west, east)
        JOIN events USING (id)
        OFFSET 0
    ) subject
    CROSS JOIN LATERAL (
        SELECT *, apart_arcmin <= :radii * sqrt(
                   r90_arcmin * r90_arcmin + subject.r90_arcmin * subject.r90_arcmin
               ) AS is_same
        FROM (
            SELECT name, r90_arcmin, 60 * degrees(acos(least(1,
                       sin(radians(dec_deg)) * sin_dec
                       + cos(radians(dec_deg)) * cos_dec * cos(radians(ra_deg - subject.ra_deg))
                   ))) AS apart_arcmin
            FROM events
            WHERE dec_deg BETWEEN subject.dec_deg - :radius_deg AND subject.dec_deg + :radius_deg
              AND ra_deg BETWEEN west AND east
              AND simulated = subject.simulated
              AND time_utc < subject.time_utc
              AND best_candidate_id IS NOT NULL
              AND coalesce(classification <> 'artefact', flags = 0)
            OFFSET 0
        ) in_box
        WHERE apart_arcmin <= 60 * :radius_deg
        OFFSET 0
    ) other
    GROUP BY subject.id
    HAVING bool_or(is_same)
""")


class Earlier(NamedTuple):
    """The earlier transients at one place. Artefacts, and flagged ones with no class, are not."""

    same: int
    around: int
    """Elsewhere within `SURROUNDINGS_DEG`."""
    first_name: str
    nearest_arcmin: float
    r90_arcmin: float
    """The largest of theirs."""


def earlier_transients(
    session: Session, places: Sequence[tuple[int, float, float]]
) -> dict[int, Earlier]:
    """By id, for those of these transients (id, RA, Dec) that have any."""
    boxes = [(key, *side) for key, ra, dec in places for side in _ra_ranges(ra, dec)]
    if not boxes:
        return {}
    ids, wests, easts = map(list, zip(*boxes, strict=True))
    values = {"radius_deg": SURROUNDINGS_DEG, "radii": MATCH_RADII}
    rows = session.execute(_EARLIER, values | {"ids": ids, "wests": wests, "easts": easts})
    return {key: Earlier(*figures) for key, *figures in rows}


def _ra_ranges(ra_deg: float, dec_deg: float) -> Iterator[tuple[float, float]]:
    """One range that holds the surroundings, or two where they cross RA 0."""
    if abs(dec_deg) + 2 * SURROUNDINGS_DEG >= 90:
        yield 0.0, 360.0
        return
    half_deg = SURROUNDINGS_DEG / math.cos(math.radians(abs(dec_deg) + SURROUNDINGS_DEG))
    for middle_deg in (ra_deg - 360, ra_deg, ra_deg + 360):
        if -half_deg <= middle_deg <= 360 + half_deg:
            yield middle_deg - half_deg, middle_deg + half_deg
