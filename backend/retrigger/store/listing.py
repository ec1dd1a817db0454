"""One page of a long list."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

Item = TypeVar("Item")


@dataclass(frozen=True)
class Listing(Generic[Item]):
    """One page of a list, and the length of the whole."""

    items: Sequence[Item]
    total: int


def listing(session: Session, query: Select[Item], limit: int, offset: int) -> Listing[Item]:
    total = session.scalar(select(func.count()).select_from(query.order_by(None).subquery()))
    return Listing(session.scalars(query.limit(limit).offset(offset)).all(), total or 0)
