"""Turning a template into a page."""

from fastapi import Request
from fastapi.responses import HTMLResponse

from retrigger_frontend.manual.sections import section_address
from retrigger_frontend.templating import environment


def render(
    request: Request, template: str, status_code: int = 200, /, **context: object
) -> HTMLResponse:
    credential = getattr(request.state, "credential", None)
    shared = {
        "request": request,
        "user": credential and credential.user,
        "csrf_token": getattr(request.state, "csrf_token", ""),
        "manual_section": section_address(template),
    }
    return HTMLResponse(environment.get_template(template).render(shared | context), status_code)
