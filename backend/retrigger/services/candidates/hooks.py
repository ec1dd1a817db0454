"""What is added to a run as it finishes."""

from retrigger.analysis.subthreshold import find_subthreshold
from retrigger.services.candidates.onboard import is_comparable
from retrigger.services.candidates.reports import examine_ahead
from retrigger.services.runs.candidates import store_candidates
from retrigger.services.runs.hooks import FinishedRun, after_run
from retrigger.store.candidates.links import lock_links, relink
from retrigger.store.candidates.models import EventLink, OnboardLink
from retrigger.store.runs.candidates import CandidateRow


@after_run(order=20)
def add_subthreshold(finished: FinishedRun) -> None:
    search = finished.search
    instrument = search.observation.instrument
    faint = find_subthreshold(finished.peaks, search.parameters, instrument, finished.merged)
    store_candidates(finished.session, finished.run, search, faint, subthreshold=True)


# Last, because labelling waits from here until the commit.
@after_run(order=95)
def link_and_examine(finished: FinishedRun) -> None:
    session, run = finished.session, finished.run
    examine_ahead(session, run, finished.candidates)
    lock_links(session)
    relink(session, EventLink, run.simulated, CandidateRow.run_id == run.id)
    if is_comparable(run):
        relink(session, OnboardLink, run.simulated, CandidateRow.run_id == run.id)
