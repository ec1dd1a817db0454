"""Classes and comments. They are kept with the transient, so every run that finds it shows them."""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from retrigger.candidates.classes import ClassedTransient, ClassedTransients, Classification
from retrigger.store.accounts.models import User
from retrigger.store.base import fetch
from retrigger.store.candidates.links import (
    candidates_of,
    lock_links,
    overlapping,
    relink,
    transient_of,
)
from retrigger.store.candidates.models import EntryRow, TransientLink, TransientRow
from retrigger.store.candidates.queries import classed_transient_rows
from retrigger.store.candidates.scanning import database_time
from retrigger.store.runs.candidates import CandidateRow
from retrigger.store.runs.models import RunRow


def classed_transients(session: Session, run: RunRow) -> ClassedTransients:
    """The classified transients within a run's span, on its clock, whether or not it found them."""
    return ClassedTransients(
        tuple(
            ClassedTransient(
                transient.id,
                transient.classification,
                transient.ra_deg,
                transient.dec_deg,
                transient.r90_arcmin,
                run.clock.from_datetime(transient.start_utc),
                run.clock.from_datetime(transient.stop_utc),
            )
            for transient in classed_transient_rows(session, run)
        )
    )


def set_class(
    session: Session, candidate_id: int, classification: Classification | None, author: User
) -> Sequence[CandidateRow]:
    """Returns the transient's candidates in all runs, or none if its class was already this."""
    lock_links(session)
    current = transient_of(session, candidate_id)
    candidate = fetch(session, CandidateRow, candidate_id)
    if classification == (current.classification if current else None):
        return []
    transient = _own_transient(session, candidate)
    transient.classification, transient.classified_at = classification, database_time(session)
    transient.history.append(
        EntryRow(
            author_id=author.id, created_at=transient.classified_at, classification=classification
        )
    )
    return candidates_of(session, transient.id)


def add_comment(session: Session, candidate_id: int, text: str, author: User) -> None:
    lock_links(session)
    transient = _own_transient(session, fetch(session, CandidateRow, candidate_id))
    transient.comment_count += 1
    now = database_time(session)
    transient.history.append(EntryRow(author_id=author.id, created_at=now, comment=text))


def history(session: Session, candidate_id: int) -> list[EntryRow]:
    session.flush()
    transient = transient_of(session, candidate_id)
    return transient.history if transient else []


def _own_transient(session: Session, candidate: CandidateRow) -> TransientRow:
    """The candidate's transient, made if need be.

    One transient of a coarse run can be several candidates of a finer one. Whichever of these is
    labelled then gets an transient of its own, with a copy of the history so far.
    """
    shared = transient_of(session, candidate.id)
    if shared and not any(
        other.run_id == candidate.run_id and other.id != candidate.id
        for other in candidates_of(session, shared.id)
    ):
        return shared
    place = ("simulated", "ra_deg", "dec_deg", "r90_arcmin", "start_utc", "stop_utc")
    values = {name: getattr(candidate, name) for name in place}
    if shared and all(getattr(shared, name) == value for name, value in values.items()):
        return shared
    transient = TransientRow(**values, comment_count=0)
    if shared:
        transient.classification, transient.classified_at = (
            shared.classification,
            shared.classified_at,
        )
        transient.comment_count = shared.comment_count
        copied = ("author_id", "created_at", "classification", "comment")
        transient.history = [
            EntryRow(**{n: getattr(old, n) for n in copied}) for old in shared.history
        ]
    session.add(transient)
    session.flush()
    nearby = overlapping(CandidateRow, transient.start_utc, transient.stop_utc)
    relink(session, TransientLink, transient.simulated, nearby)
    return transient
