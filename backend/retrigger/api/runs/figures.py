"""A run's pictures. The figures are Plotly's JSON, for the pages."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response
from sqlalchemy.orm import Session

from retrigger.api.dependencies import Database, Id
from retrigger.api.responses import FigureResponse, download
from retrigger.arrays import Singles
from retrigger.instrument.camera import camera_of
from retrigger.instrument.frames import Attitude
from retrigger.parameters.fields import STRIPS
from retrigger.search.sky_fits import sky_to_fits
from retrigger.services.runs.candidates import candidate_sky
from retrigger.services.runs.views import ImageChoice, Index, choose_image
from retrigger.store.base import fetch
from retrigger.store.errors import NotFoundError
from retrigger.store.runs.candidates import CandidateRow
from retrigger.store.runs.history import loudest_images
from retrigger.store.runs.models import EXCESSES, IMAGES, PointingRow, RunRow
from retrigger.store.runs.queries import strongest_candidates
from retrigger.store.runs.results import read_sky
from retrigger_frontend.figures.runs import history_figure
from retrigger_frontend.figures.sky import Place, sky_figure
from retrigger_frontend.figures.viewer import viewer_panels

router = APIRouter(prefix="/runs/{run_id}", tags=["runs"])
Choice = Annotated[ImageChoice, Query()]
StripIndex = Annotated[int, Query(ge=0, lt=STRIPS)]
MARKED_CANDIDATES = 300


def _clamped_s(run: RunRow, moment: datetime) -> float:
    aware = moment if moment.tzinfo else moment.replace(tzinfo=run.start_utc.tzinfo)
    return run.clock.from_datetime(min(max(aware, run.start_utc), run.stop_utc))


def _draw_sky(
    session: Session, run: RunRow, pointing: int, snr: Singles, peaks: Sequence[Place] = ()
) -> FigureResponse:
    row = fetch(session, PointingRow, (run.id, pointing))
    attitude = Attitude(row.ra_deg, row.dec_deg, row.z_angle_deg)
    camera = camera_of(run.instrument.instrument)
    return FigureResponse(sky_figure(snr, camera, attitude, run.catalogue.catalogue, peaks))


@router.get("/figures/history")
def draw_history(
    run_id: Id,
    session: Database,
    strip: Annotated[int | None, Query(ge=0, lt=STRIPS)] = None,
    start: datetime | None = None,
    stop: datetime | None = None,
) -> FigureResponse:
    """Peak S/N against time. A long span keeps the loudest image of each short stretch."""
    run = fetch(session, RunRow, run_id)
    span = _clamped_s(run, start or run.start_utc), _clamped_s(run, stop or run.stop_utc)
    images, excesses = (loudest_images(session, t, run.id, span, strip) for t in (IMAGES, EXCESSES))
    candidates = strongest_candidates(session, run.id, MARKED_CANDIDATES)
    return FigureResponse(history_figure(run, images, excesses, candidates, strip))


@router.get("/figures/deepest")
def draw_deepest_sky(
    run_id: Id, session: Database, pointing: Index, strip: StripIndex
) -> FigureResponse:
    """The stored image of a pointing at the longest scale that it reached."""
    run = fetch(session, RunRow, run_id)
    if (sky := read_sky(session, run.id, pointing, strip)) is None:
        raise NotFoundError("No image is stored for this pointing and strip. Use the viewer.")
    return _draw_sky(session, run, pointing, sky.snr)


@router.get("/figures/candidates/{candidate_id}")
def draw_candidate_sky(run_id: Id, candidate_id: Id, session: Database) -> FigureResponse:
    """The image of a candidate's best alert."""
    candidate = fetch(session, CandidateRow, candidate_id)
    if candidate.run_id != run_id:
        raise NotFoundError(f"Candidate {candidate_id} belongs to run {candidate.run_id}.")
    snr, place = candidate_sky(session, candidate), (candidate.sky_row, candidate.sky_column)
    return _draw_sky(session, candidate.run, candidate.pointing, snr, [place])


@router.get("/view")
def view(run_id: Id, choice: Choice, session: Database) -> FigureResponse:
    """Any image, recomputed: its statistics, its peaks and the viewer's figures."""
    chosen = choose_image(session, fetch(session, RunRow, run_id), choice)
    return FigureResponse(viewer_panels(chosen))


@router.get("/sky.fits", response_class=Response)
def download_sky(run_id: Id, choice: Choice, session: Database) -> Response:
    """The same image as FITS: S/N, counts and variance, with world coordinates."""
    run = fetch(session, RunRow, run_id)
    view = choose_image(session, run, choice).view()
    kind = "simulated-sky" if run.simulated else "sky"
    name = f"run{run.id}-{kind}-{view.tstart:.2f}-{view.strip.label.replace(' ', '')}.fits"
    return download(sky_to_fits(view, run.clock, run.simulated), name, "application/fits")
