"""What routes ask for: a database session, a user of some role, bounded arguments."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query, Request
from pydantic import BaseModel, Field, StringConstraints
from sqlalchemy.orm import Session

from retrigger.settings import MAX_PAGE_SIZE
from retrigger.store.accounts.models import Role, User
from retrigger.store.database import transaction
from retrigger.store.errors import ForbiddenError

Item = TypeVar("Item")
Id = Annotated[int, Field(ge=1, le=2**53)]
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


def _session() -> Iterator[Session]:
    with transaction() as session:
        yield session


# The function scope commits before the response leaves, so a success is never a lie.
Database = Annotated[Session, Depends(_session, scope="function")]


@dataclass(frozen=True)
class RequireRole:
    """A dependency that admits only users of this role or a higher one."""

    role: Role

    async def __call__(self, request: Request) -> User:
        user: User = request.state.credential.user
        if not user.has_role(self.role):
            raise ForbiddenError(
                f"This needs the {self.role} role, and yours is {user.role}. "
                "An admin can change it."
            )
        return user


Viewer = Annotated[User, Depends(RequireRole(Role.VIEWER))]
Scientist = Annotated[User, Depends(RequireRole(Role.SCIENTIST))]
Approver = Annotated[User, Depends(RequireRole(Role.APPROVER))]
Admin = Annotated[User, Depends(RequireRole(Role.ADMIN))]


@dataclass(frozen=True)
class PageRequest:
    """Which part of a long list is wanted."""

    limit: int
    offset: int


async def _paging(
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE_SIZE)] = 50,
    offset: Annotated[int, Query(ge=0, le=10**9)] = 0,
) -> PageRequest:
    return PageRequest(limit, offset)


Paging = Annotated[PageRequest, Depends(_paging)]


class Page(BaseModel, Generic[Item]):
    """Some of the `total` items that match."""

    items: list[Item]
    total: int
