"""All that the home page shows."""

from dataclasses import dataclass

from sqlalchemy.orm import Session

from retrigger.services.calibration.latest import latest_calibration
from retrigger.services.candidates.transients import (
    TransientPage,
    missed_by_the_satellite,
    waiting_for_a_class,
)
from retrigger.services.home.passes import Coverage, read_coverage
from retrigger.services.home.recent_rate import RateState, read_recent_rate
from retrigger.services.home.updates import OpenUpdate, open_updates
from retrigger.services.home.work import Failure, Work, read_failures, work_under_way
from retrigger.store.accounts.models import User
from retrigger.store.calibration.models import CalibrationRow
from retrigger.store.home.queries import has_runs, recent_window

LISTED_TRANSIENTS = 5


@dataclass(frozen=True)
class Overview:
    """What came in, and what needs one user."""

    is_empty: bool
    """No dump and no run."""
    coverage: Coverage | None
    waiting: TransientPage
    missed: TransientPage
    false_alerts: RateState
    calibration: CalibrationRow | None
    """The latest, of the camera of the latest pass."""
    updates: list[OpenUpdate]
    failures: list[Failure]
    work: list[Work]


def read_overview(session: Session, user: User) -> Overview:
    # Read first: whatever ends while the rest is read, the page still knows to look again.
    work = work_under_way(session)
    false_alerts = read_recent_rate(session)
    window = recent_window(session)
    coverage = calibration = None
    if window:
        rated_runs = false_alerts.latest.run_ids if false_alerts.latest else ()
        coverage, dump = read_coverage(session, window, rated_runs), window.latest
        calibration = latest_calibration(session, dump.instrument, simulated=dump.simulated)
    return Overview(
        is_empty=window is None and not has_runs(session),
        coverage=coverage,
        waiting=waiting_for_a_class(session, LISTED_TRANSIENTS),
        missed=missed_by_the_satellite(session, LISTED_TRANSIENTS),
        false_alerts=false_alerts,
        calibration=calibration,
        updates=open_updates(session, user),
        failures=read_failures(session),
        work=work,
    )
