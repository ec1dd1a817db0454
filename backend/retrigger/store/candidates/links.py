"""Reading the places of candidates, transients and on-board alerts, and writing the links."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Double, delete, func, select
from sqlalchemy.orm import Session

from retrigger.arrays import Integers
from retrigger.candidates.matching import NO_MATCH, Places, as_places, match_places
from retrigger.store.base import lock_name
from retrigger.store.candidates.models import (
    OnboardAlertRow,
    OnboardLink,
    TransientLink,
    TransientRow,
)
from retrigger.store.candidates.summaries import linked_to, summarise
from retrigger.store.database import copy_rows
from retrigger.store.runs.candidates import CandidateRow

Placed = type[CandidateRow] | type[TransientRow] | type[OnboardAlertRow]


class Located(NamedTuple):
    """The ids of some rows, and their places."""

    ids: Integers
    places: Places
    """With times as POSIX seconds."""


def lock_links(session: Session) -> None:
    """So that a run that finishes and a label or notice that arrives cannot miss each other."""
    lock_name(session, "candidate links")


def overlapping(model: Placed, start: datetime, stop: datetime) -> ColumnElement[bool]:
    return (model.start_utc <= stop) & (model.stop_utc >= start)


def locate(session: Session, model: Placed, *conditions: ColumnElement[bool]) -> Located:
    times = [
        func.date_part("epoch", time, type_=Double) for time in (model.start_utc, model.stop_utc)
    ]
    query = select(model.id, model.ra_deg, model.dec_deg, model.r90_arcmin, *times)
    rows = session.execute(query.where(*conditions).order_by(model.id)).all()
    table = np.array(list(map(tuple, rows)), dtype=float).reshape(-1, 6)
    return Located(table[:, 0].astype(np.int64), as_places(table[:, 1:]))


def relink(
    session: Session,
    link: type[TransientLink] | type[OnboardLink],
    simulated: bool,
    *chosen: ColumnElement[bool],
) -> None:
    """Tie each chosen candidate to what matches it best. Simulated and real never meet."""
    _replace_links(session, link, simulated, *chosen)
    if link is OnboardLink:
        summarise(session, linked_to(session, *chosen))


def _replace_links(
    session: Session,
    link: type[TransientLink] | type[OnboardLink],
    simulated: bool,
    *chosen: ColumnElement[bool],
) -> None:
    target = TransientRow if link is TransientLink else OnboardAlertRow
    chosen = (*chosen, CandidateRow.simulated == simulated)
    span = select(func.min(CandidateRow.start_utc), func.max(CandidateRow.stop_utc))
    start, stop = session.execute(span.where(*chosen)).one()
    if start is None:
        return
    chosen_ids = select(CandidateRow.id).where(*chosen)
    session.execute(delete(link).where(link.candidate_id.in_(chosen_ids)))
    known = locate(session, target, target.simulated == simulated, overlapping(target, start, stop))
    if not len(known.ids):
        return
    candidates = locate(session, CandidateRow, *chosen)
    matches = match_places(candidates.places, known.places)
    found = matches != NO_MATCH
    targets = known.ids[matches[found]].tolist()
    if link is TransientLink:
        wholes = _joined_pulses(session)
        targets = [wholes.get(each, each) for each in targets]
    pairs = zip(candidates.ids[found].tolist(), targets, strict=True)
    copy_rows(session, link, ["candidate_id", "target_id"], pairs)


def _joined_pulses(session: Session) -> dict[int, int]:
    query = select(TransientRow.id, TransientRow.joined_to_id)
    pulses = session.execute(query.where(TransientRow.joined_to_id.is_not(None)))
    return {pulse: whole for pulse, whole in pulses if whole}


def transient_of(session: Session, candidate_id: int) -> TransientRow | None:
    query = (
        select(TransientRow).join(TransientLink).where(TransientLink.candidate_id == candidate_id)
    )
    return session.scalar(query)


def onboard_alert_of(session: Session, candidate_id: int) -> OnboardAlertRow | None:
    query = select(OnboardAlertRow).join(OnboardLink)
    return session.scalar(query.where(OnboardLink.candidate_id == candidate_id))


def candidates_of(session: Session, transient_id: int) -> Sequence[CandidateRow]:
    query = select(CandidateRow).join(TransientLink).where(TransientLink.target_id == transient_id)
    return session.scalars(query.order_by(CandidateRow.id)).all()
