"""What surrounds every request: the gate, the size limit, headers, the log line, the metrics."""

import logging
import time

from fastapi import Request
from prometheus_client import Histogram
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from retrigger.api.body_limit import limited
from retrigger.api.failures import failure_response
from retrigger.api.gate import admit

_HEADERS = {
    # Plotly writes styles inline, and compiles its WebGL traces with eval.
    "Content-Security-Policy": (
        "default-src 'self'; script-src 'self' 'unsafe-eval'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; object-src 'none'; base-uri 'none'; form-action 'self'; "
        "frame-ancestors 'self'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}
_DURATION = Histogram(
    "retrigger_http_request_seconds", "Time to answer a request.", ["handler", "status"]
)

logger = logging.getLogger(__name__)


class RequestMiddleware:
    """What is done around every request, whichever route answers it."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        request, started, status = Request(scope), time.perf_counter(), 0

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        try:
            await admit(request)
            await self.app(scope, limited(request, receive), send_with_headers)
        except Exception as failure:
            if status:
                raise
            await failure_response(request, failure)(scope, receive, send_with_headers)
        finally:
            _record(request, status, time.perf_counter() - started)


def _record(request: Request, status: int, seconds: float) -> None:
    handler = getattr(request.scope.get("endpoint"), "__name__", "other")
    _DURATION.labels(handler, status).observe(seconds)
    credential = getattr(request.state, "credential", None)
    path = request.scope["path"]  # without the query, which may hold a link's secret
    routine = status < 400 and (path == "/healthz" or path.startswith("/static/"))
    details = {
        "method": request.method,
        "path": path,
        "status": status,
        "seconds": round(seconds, 4),
        "user": credential and credential.user.name,
    }
    logger.log(logging.DEBUG if routine else logging.INFO, "Request", extra=details)
