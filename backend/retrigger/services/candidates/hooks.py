"""What is added to a run as it finishes."""

from sqlalchemy.orm import Session

from retrigger.analysis.subthreshold import find_subthreshold
from retrigger.services.candidates.onboard import is_comparable
from retrigger.services.candidates.reports import examine_ahead
from retrigger.services.runs.candidates import store_candidates
from retrigger.services.runs.hooks import FinishedRun, after_run
from retrigger.store.candidates.links import lock_links, relink
from retrigger.store.candidates.models import EventLink, OnboardLink
from retrigger.store.runs.candidates import CandidateRow
from retrigger.store.runs.models import RunRow


@after_run(order=20)
def add_subthreshold(finished: FinishedRun) -> None:
    search = finished.search
    instrument = search.observation.instrument
    faint = find_subthreshold(finished.peaks, search.parameters, instrument, finished.merged)
    store_candidates(finished.session, finished.run, search, faint, subthreshold=True)


# Last, because labelling waits from here until the commit.
@after_run(order=95)
def link_and_examine(finished: FinishedRun) -> None:
    examine_ahead(finished.session, finished.run, finished.candidates)
    link_run(finished.session, finished.run)


def link_run(session: Session, run: RunRow) -> None:
    """Tie its candidates to the events and on-board alerts that are already known."""
    lock_links(session)
    relink(session, EventLink, run.simulated, CandidateRow.run_id == run.id)
    if is_comparable(run):
        relink(session, OnboardLink, run.simulated, CandidateRow.run_id == run.id)
