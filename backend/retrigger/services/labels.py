"""Classes and comments. They are kept with the event, so every run that finds it shows them."""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from retrigger.analysis.events import Classification, LabelledEvent, LabelledEvents
from retrigger.store.accounts.models import User
from retrigger.store.base import fetch
from retrigger.store.candidates.links import (
    candidates_of,
    event_of,
    lock_links,
    overlapping,
    relink,
)
from retrigger.store.candidates.models import EntryRow, EventLink, EventRow
from retrigger.store.candidates.queries import classified_events
from retrigger.store.candidates.scanning import database_time
from retrigger.store.runs.candidates import CandidateRow
from retrigger.store.runs.models import RunRow


def labelled_events(session: Session, run: RunRow) -> LabelledEvents:
    """The classified events within a run's span, on its clock, whether or not it found them."""
    return LabelledEvents(
        tuple(
            LabelledEvent(
                event.id,
                event.classification,
                event.ra_deg,
                event.dec_deg,
                event.r90_arcmin,
                run.clock.from_datetime(event.start_utc),
                run.clock.from_datetime(event.stop_utc),
            )
            for event in classified_events(session, run)
        )
    )


def set_class(
    session: Session, candidate_id: int, classification: Classification | None, author: User
) -> Sequence[CandidateRow]:
    """Returns the event's candidates in all runs, or none if its class was already this."""
    lock_links(session)
    current = event_of(session, candidate_id)
    candidate = fetch(session, CandidateRow, candidate_id)
    if classification == (current.classification if current else None):
        return []
    event = _own_event(session, candidate)
    event.classification, event.classified_at = classification, database_time(session)
    event.history.append(
        EntryRow(author_id=author.id, created_at=event.classified_at, classification=classification)
    )
    return candidates_of(session, event.id)


def add_comment(session: Session, candidate_id: int, text: str, author: User) -> None:
    lock_links(session)
    event = _own_event(session, fetch(session, CandidateRow, candidate_id))
    event.comment_count += 1
    now = database_time(session)
    event.history.append(EntryRow(author_id=author.id, created_at=now, comment=text))


def history(session: Session, candidate_id: int) -> list[EntryRow]:
    session.flush()
    event = event_of(session, candidate_id)
    return event.history if event else []


def _own_event(session: Session, candidate: CandidateRow) -> EventRow:
    """The candidate's event, made if need be.

    One event of a coarse run can be several candidates of a finer one. Whichever of these is
    labelled then gets an event of its own, with a copy of the history so far.
    """
    shared = event_of(session, candidate.id)
    if shared and not any(
        other.run_id == candidate.run_id and other.id != candidate.id
        for other in candidates_of(session, shared.id)
    ):
        return shared
    place = ("simulated", "ra_deg", "dec_deg", "r90_arcmin", "start_utc", "stop_utc")
    values = {name: getattr(candidate, name) for name in place}
    if shared and all(getattr(shared, name) == value for name, value in values.items()):
        return shared
    event = EventRow(**values, comment_count=0)
    if shared:
        event.classification, event.classified_at = shared.classification, shared.classified_at
        event.comment_count = shared.comment_count
        copied = ("author_id", "created_at", "classification", "comment")
        event.history = [EntryRow(**{n: getattr(old, n) for n in copied}) for old in shared.history]
    session.add(event)
    session.flush()
    nearby = overlapping(CandidateRow, event.start_utc, event.stop_utc)
    relink(session, EventLink, event.simulated, nearby)
    return event
