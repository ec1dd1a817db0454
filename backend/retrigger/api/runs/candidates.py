"""A run's candidates as the rows of candidates.csv, for comparison with an offline run."""

from dataclasses import dataclass, replace

import numpy as np
from fastapi import APIRouter
from sqlalchemy.orm import Session

from retrigger.api.dependencies import Database, Id, Page, Paging
from retrigger.candidates.merging import MergedCandidate
from retrigger.offline.tables import Candidate, candidate_row
from retrigger.store.base import fetch
from retrigger.store.candidates.links import transient_of
from retrigger.store.runs.candidates import CandidateRow
from retrigger.store.runs.models import RunRow
from retrigger.store.runs.queries import list_candidates
from retrigger.store.runs.results import read_alerts

router = APIRouter(prefix="/runs", tags=["runs"])


@dataclass(frozen=True, kw_only=True)
class RunCandidateOut(Candidate):
    """A row of candidates.csv. From `rank` on, the columns are the deep search's."""

    id: int
    transient: str | None
    rank: float | None
    false_alerts_per_day: float | None
    false_alert_method: str | None
    template: str | None
    excess_snr: float | None
    replay: str | None


@router.get("/{run_id}/candidates")
def list_run_candidates(run_id: Id, session: Database, paging: Paging) -> Page[RunCandidateOut]:
    """Those above its thresholds, in the order and with the columns of candidates.csv."""
    run = fetch(session, RunRow, run_id)
    found = list_candidates(session, run.id, paging.limit, paging.offset)
    return Page(items=[_describe(session, run, row) for row in found.items], total=found.total)


def _describe(session: Session, run: RunRow, row: CandidateRow) -> RunCandidateOut:
    # The best alert is put last, which spares looking for it among the others.
    detections = np.append(read_alerts(session, row.id), row.peak)
    merged = MergedCandidate(detections, -1, row.event_tstart, row.event_tstop, row.repeater)
    common = candidate_row(merged, run.parameter_set.parameters, run.catalogue.catalogue, run.clock)
    transient, rate = transient_of(session, row.id), row.false_alerts_per_day
    return RunCandidateOut(
        **vars(replace(common, alerts=row.alert_count)),
        id=row.id,
        transient=transient.name if transient else None,
        rank=None if row.deep_rank is None else round(row.deep_rank, 3),
        false_alerts_per_day=None if rate is None else float(f"{rate:.2g}"),
        false_alert_method=row.false_alert_method,
        template=row.template,
        excess_snr=None if row.excess_snr is None else round(row.excess_snr, 3),
        replay=row.replay_outcome,
    )
