"""Logging in and out."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from pydantic import BaseModel, Field

from retrigger.api.dependencies import Database, Name, Viewer
from retrigger.api.failures import API_PREFIX
from retrigger.api.gate import SESSION_COOKIE
from retrigger.api.rendering import render
from retrigger.services.accounts import credentials, passwords
from retrigger.settings import get_settings

router = APIRouter(tags=["accounts"])
public_router = APIRouter(prefix=API_PREFIX, tags=["accounts"])
pages = APIRouter()

Password = Annotated[str, Field(max_length=passwords.MAX_LENGTH)]


class LoginIn(BaseModel):
    """A user's name and password."""

    name: Name
    password: Password


class LoginOut(BaseModel):
    """The token that a logged-in page sends with each change."""

    csrf_token: str = Field(description="Send it as X-CSRF-Token with every change.")


class PasswordIn(BaseModel):
    """A change of one's own password."""

    current: Password = ""
    new: Password


def _address(request: Request) -> str:
    return request.client.host if request.client else ""


def _set_cookie(request: Request, response: Response, secret: str) -> None:
    public_url = get_settings().public_url or ""
    response.set_cookie(
        SESSION_COOKIE,
        secret,
        max_age=int(credentials.SESSION_LIFETIME.total_seconds()),
        httponly=True,
        samesite="lax",
        secure=request.url.scheme == "https" or public_url.startswith("https:"),
    )


@public_router.post("/login")
def log_in(body: LoginIn, request: Request, response: Response, session: Database) -> LoginOut:
    """Exchange a password for a session cookie. Scripts are better served by an API token."""
    secret = passwords.log_in(session, body.name, body.password, _address(request))
    _set_cookie(request, response, secret)
    return LoginOut(csrf_token=credentials.csrf_token(secret))


@router.post("/logout", status_code=204)
def log_out(request: Request, response: Response, session: Database, _user: Viewer) -> None:
    """End the browser session."""
    credentials.close_session(session, request.state.credential)
    response.delete_cookie(SESSION_COOKIE)


@router.put("/me/password", status_code=204)
def change_password(body: PasswordIn, request: Request, session: Database, _user: Viewer) -> None:
    """Set your password and end your other sessions."""
    credential = request.state.credential
    passwords.change_password(session, credential, body.current, body.new, _address(request))


@pages.get("/login")
def login_page(request: Request, wanted: Annotated[str, Query(alias="next")] = "/") -> HTMLResponse:
    # Browsers read "//", "/\" and "/<tab>/" as the start of another site's address.
    local = wanted.startswith("/") and wanted[1:2] not in ("/", "\\") and wanted.isprintable()
    return render(request, "accounts/login.html", wanted=wanted if local else "/")


@pages.get(credentials.LINK_PATH)
def follow_link(request: Request, session: Database, token: str = "") -> RedirectResponse:
    response = RedirectResponse("/", 303)
    _set_cookie(request, response, credentials.redeem_link(session, token))
    return response
