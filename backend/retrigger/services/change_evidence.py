"""What linked runs say about a change of parameters."""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from retrigger.parameters.model import ParameterSet
from retrigger.services.tuning.campaigns import campaigns_by_run
from retrigger.services.tuning.run_data import run_data
from retrigger.store.base import fetch
from retrigger.store.runs.models import RunRow
from retrigger.tuning.compare.changes import ChangeEvidence, assess_change


def evidence_for_change(
    session: Session,
    run_ids: Sequence[int],
    before: ParameterSet,
    after: ParameterSet,
    catalogue_hashes: tuple[str, str] | None = None,
) -> ChangeEvidence:
    """Runs that cannot serve are explained, not refused."""
    linked = [fetch(session, RunRow, run_id) for run_id in dict.fromkeys(run_ids)]
    runs = [run for run in linked if run.finished_at]
    data = [run_data(session, run) for run in runs]
    evidence = assess_change(data, before, after, campaigns_by_run(session, runs), catalogue_hashes)
    left_out = [
        f"Run {run.id} has not finished, and is left out." for run in linked if run not in runs
    ]
    return evidence.model_copy(update={"notes": left_out + evidence.notes})
