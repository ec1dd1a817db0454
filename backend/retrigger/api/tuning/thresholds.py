from typing import Annotated, Literal

from fastapi import APIRouter, Query

from retrigger.api.dependencies import Database, Id, Scientist, Viewer
from retrigger.api.responses import FigureResponse
from retrigger.api.tuning.schemas import (
    AssessmentIn,
    RecommendationIn,
    RunIds,
    Selection,
    TunedSetIn,
    TunedSetOut,
)
from retrigger.parameters.fields import RATE_SCALES, STRIPS
from retrigger.services.tuning.run_data import false_alerts_of, fetch_finished, statistics_in_bulk
from retrigger.services.tuning.workbench import (
    Workbench,
    compare_runs,
    open_workbench,
    save_tuned_set,
    with_candidate_ids,
)
from retrigger.trigger.records import TRIGGER_NAMES
from retrigger.tuning.compare.assessment import Assessment
from retrigger.tuning.compare.comparison import Comparison
from retrigger.tuning.recommend.recommendation import Recommendation
from retrigger_frontend.figures.tuning import diagnostic_figures

router = APIRouter(prefix="/tuning", tags=["tuning"])

Budget = Annotated[float, Query(gt=0, le=1e6, description="False alerts a day")]


def _workbench(session: Database, body: Selection) -> Workbench:
    return open_workbench(session, body.run_ids, body.baseline_id, body.campaign_ids)


@router.get("/baseline")
def show_baseline(session: Database, run_ids: RunIds, baseline_id: Id | None = None) -> TunedSetOut:
    """The set from which tuning on these runs starts. Runs that cannot be tuned are refused."""
    return TunedSetOut.model_validate(open_workbench(session, run_ids, baseline_id, []).baseline)


@router.post("/assessment")
def assess_thresholds(body: AssessmentIn, session: Database, user: Viewer) -> Assessment:
    """The alerts, false-alert rate and efficiency that thresholds give. Nothing is stored."""
    return with_candidate_ids(session, _workbench(session, body).assess(body.thresholds))


@router.post("/recommendation")
def recommend_thresholds(body: RecommendationIn, session: Database, user: Viewer) -> Recommendation:
    """Thresholds for a false-alert budget, moved only as the data support. Nothing is stored."""
    return _workbench(session, body).recommend(body.thresholds, body.false_alerts_per_day)


@router.post("/parameter-sets", status_code=201)
def save_thresholds(body: TunedSetIn, session: Database, user: Scientist) -> TunedSetOut:
    """Store the baseline with these thresholds as a new parameter set."""
    row = save_tuned_set(session, _workbench(session, body), body.thresholds, body.name, user)
    return TunedSetOut.model_validate(row)


@router.get("/diagnostics", response_class=FigureResponse)
def show_diagnostics(
    session: Database,
    run_ids: RunIds,
    trigger: Literal["image", "rate"] = "image",
    strip: Annotated[int, Query(ge=0, lt=STRIPS)] = 0,
    scale: Annotated[int, Query(ge=0, lt=RATE_SCALES)] = 0,
) -> FigureResponse:
    """Plotly figures of one strip and scale's image statistics, and of the fitted tail."""
    false_alerts = false_alerts_of(session, fetch_finished(session, run_ids))
    code = TRIGGER_NAMES.index(trigger)
    in_bulk = None
    if trigger == "image":
        in_bulk = statistics_in_bulk(session, false_alerts, strip, scale)
    return FigureResponse(diagnostic_figures(false_alerts, code, strip, scale, in_bulk))


@router.get("/comparison")
def compare(session: Database, run_ids: RunIds, per_day: Budget = 1) -> Comparison:
    """Runs beside the first: parameters, candidates, and efficiency at an equal rate."""
    return compare_runs(session, run_ids, per_day)
