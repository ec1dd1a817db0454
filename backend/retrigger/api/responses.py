"""Responses that are not a schema's JSON: figures and files."""

import re
from urllib.parse import quote

from fastapi.responses import JSONResponse, Response

from retrigger_frontend.plotting import to_json


class FigureResponse(JSONResponse):
    """A Plotly figure, or any dictionary that holds figures, NumPy arrays or NaN."""

    def render(self, content: object) -> bytes:
        return to_json(content).encode()


def attachment(filename: str) -> dict[str, str]:
    """The header that saves a response under this name, whatever characters it holds."""
    plain = re.sub(r"[^A-Za-z0-9._+-]", "_", filename)
    encoded = quote(re.sub(r"[\x00-\x1f/\\]", "_", filename), safe="", errors="replace")
    return {"Content-Disposition": f"attachment; filename=\"{plain}\"; filename*=UTF-8''{encoded}"}


def download(
    content: bytes | str, filename: str, media_type: str = "application/octet-stream"
) -> Response:
    return Response(content, media_type=media_type, headers=attachment(filename))
