"""Measuring the noise with decoys, and curing the other causes of false alerts."""

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse

from retrigger.api.dependencies import Database, Id, Scientist, Viewer
from retrigger.api.rendering import render
from retrigger.api.tuning.schemas import (
    CureCheckOut,
    CureIn,
    DecoysIn,
    DecoysOut,
    DraftedOut,
    RunIds,
    Selection,
    WorkOut,
)
from retrigger.instrument.clock import DAY_S
from retrigger.search.decoys import wanted_decoys
from retrigger.services.tuning import cures
from retrigger.services.tuning.decoys import decoy_progress, request_decoys
from retrigger.services.tuning.run_data import fetch_finished
from retrigger.services.tuning.workbench import open_workbench
from retrigger.store.jobs.groups import Progress
from retrigger.store.telecommands.queries import current_onboard
from retrigger.tuning.cures import Cure

router = APIRouter(prefix="/tuning", tags=["tuning"])
pages = APIRouter(prefix="/tuning")


@router.post("/decoys", status_code=202)
def start_decoys(body: DecoysIn, session: Database, user: Scientist) -> DecoysOut:
    """Image the runs again through wrong masks. Every rate of theirs then uses that background."""
    runs = fetch_finished(session, body.run_ids)
    live_days = sum(run.live_s for run in runs) / DAY_S
    count = body.count or max(wanted_decoys(live_days, body.false_alerts_per_day), 1)
    request_decoys(session, runs, count)
    return show_decoys(session, body.run_ids)


@router.get("/decoys")
def show_decoys(session: Database, run_ids: RunIds) -> DecoysOut:
    progress = decoy_progress(session, fetch_finished(session, run_ids))
    session.expire_all()  # they may have been completed since the runs were read
    count = min((run.decoy_count for run in fetch_finished(session, run_ids)), default=0)
    work = WorkOut.fields_of(progress if progress.total else Progress(done=1))  # none was asked for
    return DecoysOut.model_validate({"count": count, **work})


@router.post("/cures")
def propose_cures(body: Selection, session: Database, user: Viewer) -> list[Cure]:
    """The narrowest cure for each cause that recurs with the baseline. Nothing is stored."""
    return cures.cures_for(session, open_workbench(session, body.run_ids, body.baseline_id, []))


@router.post("/cure-checks", status_code=201)
def check_cure(body: CureIn, session: Database, user: Scientist) -> CureCheckOut:
    """Save the cured configuration, and run it on the runs in which the cause alerted."""
    workbench = open_workbench(session, body.run_ids, body.baseline_id, [])
    return show_cure_check(cures.start_check(session, workbench, body.cause, user).id, session)


@router.get("/cure-checks/{check_id}")
def show_cure_check(check_id: Id, session: Database) -> CureCheckOut:
    check = cures.read_check(session, check_id)
    fields = {
        "id": check.id,
        "cure": check.cure,
        "run_ids": [run.id for run in check.runs],
        "rerun_ids": [run.id for run in check.reruns],
        "result": check.result,
    }
    return CureCheckOut.model_validate(fields | WorkOut.fields_of(check.progress))


@router.post("/cure-checks/{check_id}/update", status_code=201)
def draft_cure(check_id: Id, session: Database, user: Scientist) -> DraftedOut:
    """Draft the telecommand update, with the runs before and after as its evidence."""
    return DraftedOut(update_id=cures.draft_cure(session, check_id, user).id)


@pages.get("/cures/{check_id}")
def cure_page(request: Request, check_id: Id, session: Database) -> HTMLResponse:
    check, has_onboard = show_cure_check(check_id, session), current_onboard(session) is not None
    return render(request, "tuning/cure.html", check=check, has_onboard=has_onboard)
