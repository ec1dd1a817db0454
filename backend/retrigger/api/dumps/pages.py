from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from retrigger.api.dependencies import Database, Id, Paging, Viewer
from retrigger.api.rendering import render
from retrigger.dumps.quality.report import QualityReport
from retrigger.services.dumps.accounting import dump_accounting
from retrigger.services.dumps.ingestion import default_instrument
from retrigger.services.jobs.queue import progress
from retrigger.services.library.catalogues import list_catalogues
from retrigger.services.library.instruments import list_instruments
from retrigger.services.runs.lifecycle import progress_by_run
from retrigger.settings import MAX_PAGE_SIZE
from retrigger.store.base import fetch
from retrigger.store.dumps import queries
from retrigger.store.dumps.models import DumpRow
from retrigger.store.runs.queries import list_runs
from retrigger_frontend.figures.accounting import accounting_rows

pages = APIRouter(prefix="/dumps")


@pages.get("")
def dumps_page(request: Request, session: Database, user: Viewer, paging: Paging) -> HTMLResponse:
    return render(
        request,
        "dumps/dumps.html",
        dumps=queries.list_dumps(session, paging.limit, paging.offset),
        paging=paging,
        upload_ids=[upload.id for upload in queries.unsettled_uploads(session, user.id)],
        instruments=list_instruments(session, MAX_PAGE_SIZE).items,
    )


@pages.get("/{dump_id}")
def dump_page(
    request: Request, dump_id: Id, session: Database, instrument: Id | None = None
) -> HTMLResponse:
    dump, runs = fetch(session, DumpRow, dump_id), list_runs(session, 20, dump_id=dump_id)
    check = next(iter(queries.alignment_checks(session, dump_id)), None)
    check_progress = progress(session, check.group) if check else None
    if check:
        session.refresh(check)  # so that one reported done has its report
    instruments = list_instruments(session, MAX_PAGE_SIZE).items
    return render(
        request,
        "dumps/dump.html",
        dump=dump,
        report=QualityReport.model_validate(dump.report),
        seconds=accounting_rows(dump_accounting(dump)),
        instrument=default_instrument(session, dump),
        instruments=[row for row in instruments if row.camera == dump.instrument.camera],
        catalogues=list_catalogues(session, MAX_PAGE_SIZE).items,
        runs=runs,
        progress=progress_by_run(session, runs.items),
        instrument_to_check=instrument,
        check=check,
        check_progress=check_progress,
    )
