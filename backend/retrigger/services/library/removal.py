"""Deleting an instrument, a catalogue or a parameter set that nothing uses."""

from sqlalchemy.exc import IntegrityError
from sqlalchemy.orm import Session

from retrigger.store.errors import ConflictError
from retrigger.store.library.models import LibraryRow


def delete_unused(session: Session, row: LibraryRow) -> None:
    name = row.name
    if row.builtin:
        raise ConflictError(f"{name!r} is built in, and cannot be deleted.")
    try:
        with session.begin_nested():
            session.delete(row)
    except IntegrityError as refusal:
        table = refusal.orig.diag.table_name.replace("_", " ")  # type: ignore[union-attr]
        raise ConflictError(f"{name!r} is still in use. Delete its {table} first.") from None
