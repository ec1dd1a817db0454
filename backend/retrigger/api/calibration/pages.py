from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from retrigger.api.calibration.routes import describe
from retrigger.api.dependencies import Database, Id, Paging
from retrigger.api.rendering import render
from retrigger.services.calibration.latest import latest_calibration
from retrigger.services.dumps.ingestion import default_instrument
from retrigger.services.library.catalogues import list_catalogues
from retrigger.services.library.instruments import list_instruments
from retrigger.services.library.parameter_sets import list_parameter_sets
from retrigger.settings import MAX_PAGE_SIZE
from retrigger.store.base import fetch
from retrigger.store.calibration.models import CalibrationRow
from retrigger.store.calibration.queries import list_calibrations
from retrigger.store.dumps.queries import list_dumps

pages = APIRouter(prefix="/calibrations")


@pages.get("")
def calibrations_page(request: Request, session: Database, paging: Paging) -> HTMLResponse:
    found = list_calibrations(session, paging.limit, paging.offset)
    return render(
        request,
        "calibration/calibrations.html",
        calibrations=describe(session, found.items),
        total=found.total,
        paging=paging,
    )


@pages.get("/new")
def new_calibration_page(request: Request, session: Database) -> HTMLResponse:
    return render(
        request,
        "calibration/new.html",
        dumps=[
            (row, default_instrument(session, row))
            for row in list_dumps(session, MAX_PAGE_SIZE).items
        ],
        sets=list_parameter_sets(session).items,
        catalogues=list_catalogues(session, MAX_PAGE_SIZE).items,
        instruments=list_instruments(session, MAX_PAGE_SIZE).items,
    )


@pages.get("/{calibration_id}")
def calibration_page(request: Request, calibration_id: Id, session: Database) -> HTMLResponse:
    row = fetch(session, CalibrationRow, calibration_id)
    [calibration] = describe(session, [row])
    return render(
        request,
        "calibration/calibration.html",
        row=row,
        calibration=calibration,
        report=calibration.report,
        is_latest=latest_calibration(session, row.instrument, simulated=row.simulated) is row,
    )
