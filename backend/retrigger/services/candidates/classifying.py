"""Giving a class, and what follows from it."""

from pydantic import BaseModel, Field
from sqlalchemy.orm import Session

from retrigger.analysis.events import Classification
from retrigger.services.false_alerts import refresh_false_alert_rates
from retrigger.services.labels import set_class
from retrigger.store.accounts.models import User


class Classified(BaseModel):
    classification: Classification | None
    candidate_ids: list[int] = Field(description="All that changed: the event's, in every run")


def classify(
    session: Session, candidate_id: int, classification: Classification | None, author: User
) -> Classified:
    changed = set_class(session, candidate_id, classification, author)
    refresh_false_alert_rates(session, {candidate.run_id for candidate in changed})
    return Classified(classification=classification, candidate_ids=[each.id for each in changed])
