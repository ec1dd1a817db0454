"""Users, as admins manage them."""

from datetime import datetime

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse
from pydantic import BaseModel, ConfigDict, Field

from retrigger.api.dependencies import Admin, Database, Id, Name, Page, Paging, Viewer
from retrigger.api.rendering import render
from retrigger.services.accounts import credentials, users
from retrigger.settings import get_settings
from retrigger.store.accounts import queries
from retrigger.store.accounts.models import Role, User
from retrigger.store.base import fetch

router = APIRouter(tags=["accounts"])
pages = APIRouter()


class UserIn(BaseModel):
    """An account to create."""

    name: Name
    role: Role


class UserChange(BaseModel):
    """What an administrator can change of an account."""

    model_config = ConfigDict(extra="forbid")

    role: Role | None = None
    active: bool | None = None


class UserOut(BaseModel):
    """An account."""

    model_config = ConfigDict(from_attributes=True)

    id: int
    name: str
    role: Role
    active: bool
    has_password: bool
    created_at: datetime


class LinkOut(BaseModel):
    """A log-in link that works once."""

    user: UserOut
    link: str = Field(description="Logs the user in once. It is not shown again.")


def _with_link(request: Request, session: Database, user: User) -> LinkOut:
    link = credentials.create_link(
        session, user, get_settings().public_url or str(request.base_url)
    )
    return LinkOut(user=UserOut.model_validate(user), link=link)


@router.get("/me")
def read_me(user: Viewer) -> UserOut:
    """Who you are."""
    return UserOut.model_validate(user)


@router.get("/users")
def list_users(session: Database, paging: Paging, _admin: Admin) -> Page[UserOut]:
    found = queries.list_users(session, paging.limit, paging.offset)
    return Page(items=list(map(UserOut.model_validate, found)), total=queries.count_users(session))


@router.post("/users", status_code=201)
def create_user(body: UserIn, request: Request, session: Database, _admin: Admin) -> LinkOut:
    """Add a user, who logs in with the link and then chooses a password."""
    return _with_link(request, session, users.create_user(session, body.name, body.role))


@router.patch("/users/{user_id}")
def change_user(user_id: Id, body: UserChange, session: Database, _admin: Admin) -> UserOut:
    """Change a role, or deactivate a user, which revokes their sessions and tokens."""
    user = users.change_user(session, user_id, body.role, body.active)
    return UserOut.model_validate(user)


@router.post("/users/{user_id}/link", status_code=201)
def create_link(user_id: Id, request: Request, session: Database, _admin: Admin) -> LinkOut:
    """Make a new one-time link, for a user who has lost their password."""
    return _with_link(request, session, fetch(session, User, user_id))


@pages.get("/users")
def users_page(request: Request, session: Database, paging: Paging, _admin: Admin) -> HTMLResponse:
    return render(
        request,
        "accounts/users.html",
        users=queries.list_users(session, paging.limit, paging.offset),
        total=queries.count_users(session),
        paging=paging,
        roles=list(Role),
    )
