"""The limit on a request's size, enforced as its body is read."""

from fastapi import HTTPException, Request
from starlette.datastructures import Headers
from starlette.types import Message, Receive

from retrigger.settings import get_settings
from retrigger_frontend.formatting import filesize


def declared_size(headers: Headers) -> int:
    length = headers.get("content-length", "")
    return int(length) if length.isdecimal() else 0


def refuse_if_over(size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        # FastAPI lets only this class of error out of its own reading of a body.
        raise HTTPException(
            413, f"This request is over the limit of {filesize(limit_bytes)}. Send it in parts."
        )


def limited(request: Request, receive: Receive) -> Receive:
    """A route that streams to disk raises `request.state.body_limit_bytes` before it reads."""
    request.state.body_limit_bytes = get_settings().max_request_bytes
    expected_bytes, received_bytes = declared_size(request.headers), 0

    async def receive_within_limit() -> Message:
        nonlocal received_bytes
        refuse_if_over(expected_bytes, request.state.body_limit_bytes)
        message = await receive()
        received_bytes += len(message.get("body", b""))
        refuse_if_over(received_bytes, request.state.body_limit_bytes)
        return message

    return receive_within_limit
