"""The scanning list, its previews and its map."""

from datetime import datetime
from functools import partial
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request
from fastapi.responses import HTMLResponse

from retrigger.api.dependencies import Database, Id
from retrigger.api.rendering import render
from retrigger.api.responses import FigureResponse
from retrigger.errors import RetriggerError
from retrigger.parameters.fields import STRIPS
from retrigger.services.candidates.reports import examination_of, stored_summaries
from retrigger.services.candidates.scanning import PageQuery, read_page
from retrigger.services.candidates.sky_map import read_sky_map
from retrigger.store.base import fetch
from retrigger.store.candidates.filters import Selection
from retrigger.store.candidates.queries import recent_runs
from retrigger.store.runs.candidates import CandidateRow
from retrigger.store.runs.models import RunRow
from retrigger.tuning.false_alerts.rates import format_own_rate
from retrigger_frontend.figures.candidates.all_sky import all_sky_figure
from retrigger_frontend.figures.candidates.previews import preview

pages = APIRouter(prefix="/candidates")


def list_link(selection: Selection, **changes: object) -> str:
    """The query string of a list, with some fields set, or removed by None."""
    fields = selection.as_query() | changes
    if isinstance(moment := fields.get("as_of"), datetime):
        fields["as_of"] = moment.isoformat().replace("+00:00", "Z")
    return urlencode({k: v for k, v in fields.items() if v is not None}, doseq=True, safe=":")


@pages.get("")
def list_page(
    request: Request, query: Annotated[PageQuery, Query()], session: Database
) -> HTMLResponse:
    page, runs = read_page(session, query), recent_runs(session, query.run)
    examined = stored_summaries(session, [each.id for each in page.items])
    return render(
        request,
        "candidates/list.html",
        page=page,
        query=query,
        chosen=query.as_query(),
        link=partial(list_link, query),
        runs=runs,
        strips=_strip_choices([run for run in runs if run.id in query.run]),
        own_rate=format_own_rate,
        previews={
            each.id: preview(examined[each.id], each.tstop - each.tstart)
            for each in page.items
            if each.id in examined
        },
    )


@pages.get("/map")
def sky_map(query: Annotated[Selection, Query()], session: Database) -> FigureResponse:
    return FigureResponse(all_sky_figure(read_sky_map(session, query)))


@pages.get("/{candidate_id:int}/preview")
def preview_fragment(request: Request, candidate_id: Id, session: Database) -> HTMLResponse:
    row = fetch(session, CandidateRow, candidate_id)
    try:
        shown: object = preview(examination_of(session, row), row.tstop - row.tstart)
    except RetriggerError as refusal:
        shown = str(refusal)
    return render(request, "candidates/preview.html", preview=shown)


def _strip_choices(runs: list[RunRow]) -> list[tuple[int, str]]:
    """Energies are named only for one run, since they differ between parameter sets."""
    if len(runs) == 1:
        return list(enumerate(strip.label for strip in runs[0].parameter_set.parameters.strips))
    return [(index, f"Strip {index}") for index in range(STRIPS)]
