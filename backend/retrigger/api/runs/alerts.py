"""The alerts that the satellite would have raised in a run."""

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field

from retrigger.api.dependencies import Database, Id, Page, Paging, Scientist
from retrigger.api.runs.schemas import RunOut, describe_runs
from retrigger.search.onboard import onboard_csv, onboard_rows
from retrigger.services.runs.alerts import require_sequences
from retrigger.services.runs.reruns import rerun
from retrigger.store.base import fetch
from retrigger.store.runs.models import RunRow

router = APIRouter(prefix="/runs", tags=["runs"])


class ReplayAlertOut(BaseModel):
    """An image on which the satellite would alert: a row of onboard.csv."""

    trigger: str
    tstart: float
    tstop: float
    scale: int
    e_min: float
    e_max: float
    ra: float
    dec: float
    snr: float
    snr_std: float
    sequence: int
    slew: bool = Field(description="Whether it also requests a slew")
    cause: str


@router.get("/{run_id}/alerts")
def list_replay_alerts(run_id: Id, session: Database, paging: Paging) -> Page[ReplayAlertOut]:
    """At the run's own thresholds, in the order in which they are raised."""
    run = fetch(session, RunRow, run_id)
    sequences = require_sequences(session, run)
    rows = onboard_rows(sequences, run.parameter_set.parameters, run.catalogue.catalogue)
    items = [ReplayAlertOut.model_validate(row) for row in rows[paging.offset :][: paging.limit]]
    return Page(items=items, total=len(rows))


@router.get("/{run_id}/onboard.csv", response_class=Response)
def download_replay_alerts(run_id: Id, session: Database) -> Response:
    run = fetch(session, RunRow, run_id)
    sequences = require_sequences(session, run)
    text = onboard_csv(sequences, run.parameter_set.parameters, run.catalogue.catalogue)
    disposition = f'attachment; filename="run-{run.id}-onboard.csv"'
    return Response(text, media_type="text/csv", headers={"Content-Disposition": disposition})


@router.post("/{run_id}/rerun", status_code=201)
def run_again(run_id: Id, session: Database, user: Scientist) -> RunOut:
    """The same inputs with today's code. A run that today's code made is returned itself."""
    return describe_runs(session, [rerun(session, fetch(session, RunRow, run_id), user)])[0]
