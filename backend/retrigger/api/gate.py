"""The checks that every request passes before a route or its body is touched."""

import hmac
from urllib.parse import urlsplit

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool

from retrigger.api.failures import API_PREFIX
from retrigger.errors import RetriggerError
from retrigger.services.accounts.credentials import LINK_PATH, authenticate, csrf_token
from retrigger.settings import get_settings
from retrigger.store.accounts.models import Credential, CredentialKind
from retrigger.store.database import transaction
from retrigger.store.errors import ForbiddenError, UnauthenticatedError
from retrigger_frontend.manual.sources import SITE_PATH

SESSION_COOKIE = "retrigger_session"
# All that can be reached with no user. None of it holds data.
PUBLIC_PATHS = {"/healthz", "/openapi.json", "/login", LINK_PATH, f"{API_PREFIX}/login"}
_PUBLIC_FOLDERS = ("/static/", f"{SITE_PATH}/")
_LOOPBACK_NAMES = {"localhost", "127.0.0.1", "::1"}


def _host_name(url: str) -> str | None:
    try:
        return urlsplit(url).hostname
    except ValueError:
        return None


def _check_host(request: Request) -> None:
    """Stops a foreign site from reaching the service through a name of its own."""
    settings = get_settings()
    allowed = _LOOPBACK_NAMES | set(settings.allowed_hosts.lower().replace(",", " ").split())
    name = _host_name(f"//{request.headers.get('host', '')}")
    if not name or (name not in allowed and name != _host_name(settings.public_url or "")):
        raise HTTPException(
            400,
            f"The service does not answer to the name {name}. "
            "Set RETRIGGER_PUBLIC_URL, or add the name to RETRIGGER_ALLOWED_HOSTS.",
        )


def _look_up(kind: CredentialKind, secret: str) -> Credential | None:
    with transaction() as session:
        return authenticate(session, kind, secret)


async def _identify(request: Request) -> Credential | None:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return await run_in_threadpool(_look_up, CredentialKind.TOKEN, token.strip())
    if secret := request.cookies.get(SESSION_COOKIE):
        request.state.csrf_token = csrf_token(secret)
        return await run_in_threadpool(_look_up, CredentialKind.SESSION, secret)
    return None


def _check_csrf(request: Request) -> None:
    given = request.headers.get("x-csrf-token", "").encode()
    if not hmac.compare_digest(given, request.state.csrf_token.encode()):
        raise ForbiddenError(
            "The page's CSRF token is missing or belongs to an earlier log-in. Reload the page."
        )


async def admit(request: Request) -> None:
    """Refuse the request, or leave its credential in `request.state`."""
    _check_host(request)
    path = request.scope["path"]
    if "\0" in path or b"%00" in request.scope["query_string"]:
        raise RetriggerError("The address holds a NUL character. Remove it.")
    changes = request.method not in ("GET", "HEAD", "OPTIONS")
    if changes and request.headers.get("sec-fetch-site") in ("cross-site", "same-site"):
        raise ForbiddenError("Another site may not make changes here.")
    if path in PUBLIC_PATHS or f"{path}/".startswith(_PUBLIC_FOLDERS):
        return
    credential = request.state.credential = await _identify(request)
    if credential is None:
        raise UnauthenticatedError("Log in, or send an API token as `Authorization: Bearer TOKEN`.")
    if changes and credential.kind == CredentialKind.SESSION:
        _check_csrf(request)
