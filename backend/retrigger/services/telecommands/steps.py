"""What every step of an update's life cycle does."""

from sqlalchemy.orm import Session

from retrigger.services.telecommands.onboard import current_footing, is_stale
from retrigger.store.accounts.models import User
from retrigger.store.base import fetch
from retrigger.store.errors import ConflictError
from retrigger.store.telecommands.models import Status, UpdateRow
from retrigger.store.telecommands.queries import audit, lock_telecommands


def claim(session: Session, update_id: int, action: str, *allowed: Status) -> UpdateRow:
    """The update as it is once any racing step has committed, if its status allows the action."""
    lock_telecommands(session)
    row = fetch(session, UpdateRow, update_id, lock=True)
    if row.status not in allowed:
        raise ConflictError(
            f"{row.label} cannot be {action}: its status is {in_words(row.status)}, "
            f"not {' or '.join(map(in_words, allowed))}."
        )
    return row


def advance(
    session: Session, row: UpdateRow, status: Status, user: User, detail: str = ""
) -> UpdateRow:
    row.status = status
    audit(session, user, in_words(status), row.content_hash, detail, row.id)
    return row


def refuse_stale(session: Session, row: UpdateRow) -> None:
    if is_stale(row, current_footing(session)):
        raise ConflictError(
            f"{row.label} is stale: its baseline is no longer on board, or the dictionary has "
            "changed. Draft it again from what is on board now."
        )


def in_words(status: str) -> str:
    return status.replace("_", " ")
