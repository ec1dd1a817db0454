"""The queries of the scanning list.

A page starts after a candidate, not at an offset, so rows that come or go elsewhere in the
list do not shift it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from typing import TypeVar, get_args

from sqlalchemy import (
    ColumnElement,
    Row,
    RowMapping,
    Select,
    SQLColumnExpression,
    case,
    func,
    literal,
    select,
    tuple_,
)
from sqlalchemy.orm import Session

from retrigger.candidates.classes import Classification
from retrigger.parameters.fields import CYCLE_S, RATE_BIN_S
from retrigger.store.candidates.filters import Selection
from retrigger.store.candidates.models import (
    EntryRow,
    OnboardAlertRow,
    OnboardLink,
    TransientLink,
    TransientRow,
)
from retrigger.store.errors import NotFoundError
from retrigger.store.runs.candidates import CandidateRow as Candidate
from retrigger.store.runs.models import RunRow
from retrigger.trigger.records import IMAGE_TRIGGER, TRIGGER_NAMES

Query = TypeVar("Query", bound=Select)

# Both triggers' timescales are 10 ms x 2^octave, and integers sort much faster than powers.
_CYCLE_OCTAVE = round(math.log2(CYCLE_S / RATE_BIN_S))
_OCTAVE = Candidate.scale + case((Candidate.trigger == IMAGE_TRIGGER, _CYCLE_OCTAVE), else_=0)


def database_time(session: Session) -> datetime:
    return session.execute(select(func.clock_timestamp())).scalar_one()


def count(session: Session, selection: Selection) -> int:
    query = _joined(select(func.count())).where(*_conditions(selection))
    return session.execute(query).scalar_one()


def ids_after(
    session: Session, selection: Selection, anchor: int | None, limit: int, backward: bool = False
) -> list[int]:
    """The candidates that follow `anchor` in the list (or precede it), nearest first."""
    keys = [*_sort_keys(selection), Candidate.id]
    descending = (selection.order == "desc") != backward
    query = _joined(select(Candidate.id)).where(*_conditions(selection))
    values = None
    if anchor is not None:
        # Read afresh: false-alert rates move as classes are given, but keep their order.
        values = session.execute(_joined(select(*keys)).where(Candidate.id == anchor)).first()
        if values is None:
            raise NotFoundError(f"There is no candidate {anchor}. Its run may have been deleted.")
    if selection.sort == "class":
        return _class_by_class(session, query, selection.as_of, values, descending, limit)
    if values is not None:
        here, there = tuple_(*keys), tuple_(*map(literal, values))
        query = query.where(here < there if descending else here > there)
    if selection.sort == "rate":  # NULL sorts like infinity, and the bare column has an index
        keys[0] = Candidate.false_alerts_per_day
    order = [key.desc() if descending else key.asc() for key in keys]
    return list(session.scalars(query.order_by(*order).limit(limit)))


def _class_by_class(
    session: Session,
    query: Select,
    as_of: datetime | None,
    anchor: Row | None,
    descending: bool,
    limit: int,
) -> list[int]:
    """One class after another, so that the class of every candidate is never worked out."""
    names = sorted([*get_args(Classification), "none"], reverse=descending)
    query = query.order_by(Candidate.id.desc() if descending else Candidate.id)
    ids: list[int] = []
    for name in names[names.index(anchor[0]) if anchor else 0 :]:
        members = query.where(_has_class([name], as_of))
        if anchor and name == anchor[0]:
            members = members.where(
                Candidate.id < anchor[1] if descending else Candidate.id > anchor[1]
            )
        ids += session.scalars(members.limit(limit - len(ids)))
        if len(ids) == limit:
            break
    return ids


def read_rows(session: Session, ids: list[int]) -> Sequence[RowMapping]:
    """Candidates with their run's name, class and on-board alert, in the order given."""
    query = _joined(
        select(
            *Candidate.__table__.columns,
            RunRow.name.label("run_name"),
            TransientRow.classification,
            func.coalesce(TransientRow.comment_count, 0).label("comment_count"),
            OnboardAlertRow.burst_id,
            func.coalesce(OnboardAlertRow.retracted, False).label("retracted"),
        )
    ).join(RunRow, RunRow.id == Candidate.run_id)
    rows = session.execute(query.where(Candidate.id.in_(ids))).mappings()
    by_id = {row["id"]: row for row in rows}
    return [by_id[key] for key in ids if key in by_id]


def run_ids(session: Session, selection: Selection) -> list[int]:
    query = _joined(select(Candidate.run_id)).where(*_conditions(selection))
    return selection.run or list(session.scalars(query.distinct()))


def _joined(query: Query) -> Query:
    """PostgreSQL drops whichever of these joins a query does not use."""
    return (
        query.select_from(Candidate)
        .outerjoin(TransientLink, TransientLink.candidate_id == Candidate.id)
        .outerjoin(TransientRow, TransientRow.id == TransientLink.target_id)
        .outerjoin(OnboardLink, OnboardLink.candidate_id == Candidate.id)
        .outerjoin(OnboardAlertRow, OnboardAlertRow.id == OnboardLink.target_id)
    )


def _class_as_of(moment: datetime | None) -> ColumnElement[str]:
    if moment is None:
        return func.coalesce(TransientRow.classification, "none")
    earlier = (
        select(EntryRow.classification)
        .where(EntryRow.event_id == TransientRow.id, EntryRow.comment.is_(None))
        .where(EntryRow.created_at <= moment)
        .order_by(EntryRow.id.desc())
        .limit(1)
        .scalar_subquery()
    )
    then = case((TransientRow.classified_at > moment, earlier), else_=TransientRow.classification)
    return func.coalesce(then, "none")


def _sort_keys(selection: Selection) -> list[SQLColumnExpression]:
    """None of these is ever NULL, which would break the comparison with the anchor."""
    keys: dict[str, list[SQLColumnExpression]] = {
        "time": [Candidate.start_utc],
        "snr": [Candidate.snr],
        "rate": [func.coalesce(Candidate.false_alerts_per_day, math.inf), -Candidate.snr],
        "trigger": [Candidate.trigger],
        "strip": [Candidate.e_min_kev, Candidate.e_max_kev],
        "scale": [_OCTAVE],
        "ra": [Candidate.ra_deg],
        "dec": [Candidate.dec_deg],
        "r90": [Candidate.r90_arcmin],
        "source": [func.coalesce(Candidate.known_source, ""), func.coalesce(Candidate.repeater, 0)],
        "onboard": [func.coalesce(OnboardAlertRow.burst_id, "")],
        "class": [_class_as_of(selection.as_of)],
        "run": [Candidate.run_id],
        "id": [],
    }
    return keys[selection.sort]


def _conditions(chosen: Selection) -> Iterator[ColumnElement[bool]]:
    for column, low, high in (
        (Candidate.stop_utc, chosen.start, None),
        (Candidate.start_utc, None, chosen.stop),
        (Candidate.snr, chosen.snr_min, chosen.snr_max),
        (Candidate.false_alerts_per_day, None, chosen.rate_max),
        (Candidate.strip, chosen.strip, chosen.strip),
        (Candidate.repeater, chosen.repeater, chosen.repeater),
        (_OCTAVE, _octave(chosen.scale_min, math.ceil), _octave(chosen.scale_max, math.floor)),
    ):
        if low is not None:
            yield column >= low
        if high is not None:
            yield column <= high
    if chosen.trigger:
        yield Candidate.trigger == TRIGGER_NAMES.index(chosen.trigger)
    if chosen.classes:
        yield _has_class(chosen.classes, chosen.as_of)
    if chosen.run:
        yield Candidate.run_id.in_(chosen.run)
    if chosen.data:
        yield Candidate.simulated == (chosen.data == "simulated")
    if chosen.subthreshold != "include":
        yield Candidate.subthreshold == (chosen.subthreshold == "only")
    if chosen.onboard:
        stands = OnboardAlertRow.retracted.is_(False)
        yield stands if chosen.onboard == "yes" else OnboardAlertRow.retracted.is_not(False)
    if chosen.ra is not None and chosen.dec is not None:
        yield from _cone(chosen.ra, chosen.dec, chosen.radius)


def _octave(timescale_s: float | None, to_whole: Callable[[float], int]) -> int | None:
    if timescale_s is None:
        return None
    return to_whole(round(math.log2(max(timescale_s, 1e-9)) - math.log2(RATE_BIN_S), 6))


def _has_class(classes: Sequence[str], as_of: datetime | None) -> ColumnElement[bool]:
    """Worked out for the events, which are far fewer than the candidates."""
    wanted = _class_as_of(as_of).in_(classes)
    linked = select(1).select_from(TransientLink).join(TransientRow).correlate(Candidate)
    linked = linked.where(TransientLink.candidate_id == Candidate.id)
    if "none" in classes:
        return ~linked.where(~wanted).exists()
    return linked.where(wanted).exists()


def _cone(ra_deg: float, dec_deg: float, radius_deg: float) -> Iterator[ColumnElement[bool]]:
    yield Candidate.dec_deg.between(dec_deg - radius_deg, dec_deg + radius_deg)
    dec = math.radians(dec_deg)
    along = func.cosd(Candidate.dec_deg) * func.cosd(Candidate.ra_deg - ra_deg)
    cosine = func.sind(Candidate.dec_deg) * math.sin(dec) + along * math.cos(dec)
    yield cosine >= math.cos(math.radians(radius_deg)) - 1e-15
