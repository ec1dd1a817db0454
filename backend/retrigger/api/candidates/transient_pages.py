"""A transient's page, which is that of its best candidate, and the way to the next one."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse, RedirectResponse

from retrigger.api.candidates.candidate_pages import render_candidate
from retrigger.api.candidates.list_pages import list_link
from retrigger.api.dependencies import Database
from retrigger.api.rendering import render
from retrigger.services.candidates import details, transients
from retrigger.services.candidates.scanning import read_candidate
from retrigger.services.candidates.transients import TransientName
from retrigger.store.candidates.filters import TransientSelection
from retrigger.store.candidates.scanning import ids_after
from retrigger.store.candidates.transients import transient_named

pages = APIRouter(prefix="/transients")
InList = Annotated[TransientSelection, Query()]


@pages.get("/{name}")
def transient_page(
    request: Request, name: TransientName, selection: InList, session: Database
) -> HTMLResponse:
    row = transient_named(session, name)
    if row.best_candidate_id:
        return render_candidate(request, session, row.best_candidate_id, selection)
    history = details.read_history(session, name)
    return render(request, "candidates/runless.html", transient=row, history=history)


@pages.get("/{name}/history")
def transient_history(request: Request, name: TransientName, session: Database) -> HTMLResponse:
    return render(request, "candidates/history.html", history=details.read_history(session, name))


@pages.get("/{name}/next")
@pages.get("/{name}/previous")
def transient_beside(
    request: Request, name: TransientName, selection: InList, session: Database
) -> RedirectResponse:
    """On to the transient beside this one in the list or, at its end, back to the list."""
    backward = request.url.path.endswith("previous")
    anchor = transients.best_candidate_id(session, name)
    for other in ids_after(session, selection, anchor, 1, backward):
        beside = read_candidate(session, other).transient
        return RedirectResponse(f"/transients/{beside}?{list_link(selection)}", 303)
    return RedirectResponse(f"/transients?{list_link(selection, at=name)}", 303)
