"""The telecommand updates that are under way, and which of them wait for one user."""

from typing import NamedTuple

from sqlalchemy.orm import Session

from retrigger.services.telecommands.onboard import current_footing, is_stale
from retrigger.store.accounts.models import Role, User
from retrigger.store.home.queries import pending_updates
from retrigger.store.telecommands.models import Status, UpdateRow


class OpenUpdate(NamedTuple):
    """An update that is neither on board nor given up."""

    row: UpdateRow
    is_stale: bool
    action: str | None
    """What the user can do with it now; None if it waits for someone else."""


def open_updates(session: Session, user: User) -> list[OpenUpdate]:
    """Those that wait for this user first. A stale one concerns only its author."""
    rows = pending_updates(session)
    footing = current_footing(session) if rows else None
    updates = [
        OpenUpdate(row, stale, next_action(row, stale, user))
        for row in rows
        for stale in [is_stale(row, footing)]
        if not stale or row.author_id == user.id
    ]
    return sorted(updates, key=lambda update: (update.action is None, update.is_stale))


def next_action(row: UpdateRow, stale: bool, user: User) -> str | None:
    is_scientist, is_approver = user.has_role(Role.SCIENTIST), user.has_role(Role.APPROVER)
    is_author = row.author_id == user.id
    if stale:
        return "Draft it again" if is_author and is_scientist else None
    action, is_allowed = {
        Status.DRAFT: ("Submit it", is_author and is_scientist),
        Status.SUBMITTED: ("Review it", is_approver and not is_author),
        Status.APPROVED: ("Export it", is_scientist),
        Status.EXPORTED: ("Confirm it on board", is_approver),
    }[Status(row.status)]
    return action if is_allowed else None
