from datetime import datetime, timedelta

from fastapi import APIRouter
from pydantic import Field

from retrigger.api.dependencies import Database, Id, Name, Page, Paging, Scientist
from retrigger.api.library.schemas import Input, Stored
from retrigger.api.responses import FigureResponse
from retrigger.dumps.quality.accounting import Accounting
from retrigger.dumps.quality.report import Overview, QualityReport
from retrigger.services.dumps import ingestion
from retrigger.services.dumps.accounting import dump_accounting
from retrigger.store.base import fetch
from retrigger.store.dumps import queries
from retrigger.store.dumps.models import DumpRow
from retrigger.store.library.models import InstrumentRow
from retrigger_frontend.figures.accounting import accounting_figure
from retrigger_frontend.figures.dumps import dump_detector_figure, light_curve_figure

router = APIRouter(prefix="/dumps", tags=["dumps"])


class DumpOut(Stored):
    """A dump, as it is listed."""

    instrument_id: int
    origin: str
    simulated: bool
    flight: bool
    tstart: float
    tstop: float
    start_utc: datetime
    stop_utc: datetime
    good_s: float
    photon_count: int
    size_bytes: int


class DumpDetail(DumpOut):
    """A dump with its quality report."""

    report: QualityReport


class DumpChange(Input):
    """What can be changed of a dump; never its photons."""

    name: Name | None = None
    instrument_id: Id | None = Field(None, description="What its runs use unless told otherwise")


@router.get("")
def list_dumps(session: Database, paging: Paging) -> Page[DumpOut]:
    found = queries.list_dumps(session, paging.limit, paging.offset)
    return Page[DumpOut].model_validate(found, from_attributes=True)


@router.get("/{dump_id}")
def read_dump(dump_id: Id, session: Database) -> DumpDetail:
    return DumpDetail.model_validate(fetch(session, DumpRow, dump_id))


@router.patch("/{dump_id}")
def change_dump(dump_id: Id, body: DumpChange, session: Database, user: Scientist) -> DumpOut:
    dump = fetch(session, DumpRow, dump_id, lock=True)
    dump.name = body.name or dump.name
    if body.instrument_id:
        ingestion.choose_instrument(dump, fetch(session, InstrumentRow, body.instrument_id))
    return DumpOut.model_validate(dump)


@router.delete("/{dump_id}", status_code=204)
def delete_dump(dump_id: Id, session: Database, user: Scientist) -> None:
    """Free its space. Refused while a run uses it."""
    ingestion.delete_dump(session, dump_id)


@router.get("/{dump_id}/seconds")
def account_for_dump(dump_id: Id, session: Database) -> Accounting:
    """What becomes of every second: searched, or not searched and why."""
    return dump_accounting(fetch(session, DumpRow, dump_id))


@router.get("/{dump_id}/figures/seconds")
def draw_seconds_of_dump(dump_id: Id, session: Database) -> FigureResponse:
    dump = fetch(session, DumpRow, dump_id)
    accounting = dump_accounting(dump)
    start_utc = dump.start_utc + timedelta(seconds=accounting.start - dump.tstart)
    return FigureResponse(accounting_figure(accounting, start_utc))


@router.get("/{dump_id}/figures/light-curve")
def draw_light_curve(dump_id: Id, session: Database) -> FigureResponse:
    dump = fetch(session, DumpRow, dump_id)
    report, overview = (
        QualityReport.model_validate(dump.report),
        Overview.model_validate(dump.overview),
    )
    return FigureResponse(light_curve_figure(overview.light_curve, report, dump.start_utc))


@router.get("/{dump_id}/figures/detector")
def draw_detector(dump_id: Id, session: Database) -> FigureResponse:
    dump = fetch(session, DumpRow, dump_id)
    report, overview = (
        QualityReport.model_validate(dump.report),
        Overview.model_validate(dump.overview),
    )
    detector = dump.instrument.instrument.detector
    return FigureResponse(dump_detector_figure(overview, report, detector))
