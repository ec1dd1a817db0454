from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from retrigger.api.dependencies import Database, Id, Paging
from retrigger.api.rendering import render
from retrigger.parameters.files import parameters_to_yaml
from retrigger.services.library.instruments import list_instruments
from retrigger.services.library.parameter_sets import list_parameter_sets, preset_row
from retrigger.settings import MAX_PAGE_SIZE
from retrigger.store.base import fetch
from retrigger.store.library.models import ParameterSetRow
from retrigger.store.runs.queries import list_runs
from retrigger.tuning.differences import differences
from retrigger_frontend.parameter_form import form_sections

pages = APIRouter(prefix="/parameter-sets")


@pages.get("")
def parameter_sets_page(request: Request, session: Database, paging: Paging) -> HTMLResponse:
    found = list_parameter_sets(session, paging.limit, paging.offset)
    return render(request, "library/parameter_sets.html", sets=found, paging=paging)


@pages.get("/new")
def parameter_form_page(
    request: Request, session: Database, clone: Id | None = None
) -> HTMLResponse:
    parent = fetch(session, ParameterSetRow, clone) if clone else preset_row(session, "paper")
    return render(
        request,
        "library/parameter_form.html",
        parent=parent,
        sections=form_sections(parent.parameters),
        instruments=list_instruments(session, MAX_PAGE_SIZE).items,
    )


@pages.get("/{parameter_set_id}")
def parameter_set_page(request: Request, parameter_set_id: Id, session: Database) -> HTMLResponse:
    row = fetch(session, ParameterSetRow, parameter_set_id)
    parent = fetch(session, ParameterSetRow, row.parent_id) if row.parent_id else None
    return render(
        request,
        "library/parameter_set.html",
        row=row,
        parent=parent,
        changes=differences([parent.parameters, row.parameters]) if parent else [],
        sections=form_sections(row.parameters),
        yaml=parameters_to_yaml(row.parameters),
        runs=list_runs(session, 10, parameter_set_id=row.id),
    )
