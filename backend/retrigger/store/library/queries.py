from collections.abc import Sequence
from typing import TypeVar

from sqlalchemy import case, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session

from retrigger.frozen import Frozen
from retrigger.store.library.models import InstrumentRow, LibraryRow, ParameterSetRow
from retrigger.store.listing import Listing, listing

Row = TypeVar("Row", bound=LibraryRow)


def find(session: Session, model: type[Row], content: Frozen) -> Row | None:
    return session.scalar(select(model).where(model.content_hash == content.content_hash))


def find_or_add(session: Session, model: type[Row], content: Frozen, **columns: object) -> Row:
    """The row that holds this content. `columns` are used only if there is none yet."""
    content_hash = content.content_hash
    same = select(model).where(model.content_hash == content_hash)
    if found := session.scalar(same):
        if columns.get("builtin") and not found.builtin:  # a user happened to bring it first
            found.builtin, found.name = True, str(columns["name"])
        return found
    values = columns | {"content_hash": content_hash, "content": content.model_dump(mode="json")}
    session.execute(insert(model).values(values).on_conflict_do_nothing())
    return session.scalars(same).one()


def list_rows(session: Session, builtin: Sequence[Row], limit: int, offset: int) -> Listing[Row]:
    """These in the order given, as a form's default is the first; then the rest from the newest."""
    model = type(builtin[0])
    places = {row.id: place for place, row in enumerate(builtin)}
    place = case(places, value=model.id, else_=len(builtin))
    return listing(session, select(model).order_by(place, model.id.desc()), limit, offset)


def newest_real_mask(session: Session, camera: str) -> InstrumentRow | None:
    real = select(InstrumentRow).where(InstrumentRow.camera == camera, ~InstrumentRow.stand_in)
    return session.scalar(real.order_by(InstrumentRow.id.desc()).limit(1))


def standing_sets(session: Session) -> Sequence[ParameterSetRow]:
    standing = select(ParameterSetRow).where(ParameterSetRow.standing)
    return session.scalars(standing.order_by(ParameterSetRow.id)).all()
