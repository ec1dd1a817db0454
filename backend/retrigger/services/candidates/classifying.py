"""Giving a class, and what follows from it."""

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from retrigger.candidates.classes import Classification
from retrigger.services.candidates.classes import set_class
from retrigger.services.tuning.own_rates import refresh_false_alert_rates
from retrigger.store.accounts.models import User


class Classified(BaseModel):
    """A new class, and every candidate to which it applies."""

    classification: Classification | None
    candidate_ids: list[int] = Field(description="All that changed: the event's, in every run")


def classify(
    session: Session, candidate_id: int, classification: Classification | None, author: User
) -> Classified:
    changed = set_class(session, candidate_id, classification, author)
    refresh_false_alert_rates(session, {candidate.run_id for candidate in changed})
    return Classified(classification=classification, candidate_ids=[each.id for each in changed])
