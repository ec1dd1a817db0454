"""Work that is under way or has failed, named in words and with the page that shows it."""

from datetime import timedelta
from typing import NamedTuple

from sqlalchemy.orm import Session

from retrigger.services.dumps.inbox import PATIENCE_S
from retrigger.services.home import recent_rate
from retrigger.services.jobs.queue import progress_of
from retrigger.services.status import read_problems
from retrigger.store.home import queries
from retrigger.store.jobs.groups import Progress
from retrigger.store.jobs.overview import open_groups

LISTED = 5
FAILURES_SHOWN_FOR = timedelta(days=7)

_SUBJECTS = {
    "run": ("Run {}", "/runs/{}"),
    "campaign": ("Injection campaign {}", "/tuning/campaigns/{}"),
    "calibration": ("Calibration {}", "/calibrations/{}"),
    "targeted": ("Targeted search {}", "/candidates/targeted/searches/{}"),
    "upload": ("Upload {}", "/dumps"),
    "alignment": ("Alignment check {}", "/dumps"),
    "arrival": ("A pass in the inbox", "/inbox"),
    "demo": ("The demonstration", "/status"),
    recent_rate.GROUP: ("The recent false-alert rate", "/status"),
}


class Subject(NamedTuple):
    """What a group of jobs is about."""

    title: str
    path: str


class Failure(NamedTuple):
    """Something that will not mend by itself."""

    subject: Subject
    reason: str


class Work(NamedTuple):
    """A group with jobs left."""

    group: str
    subject: Subject
    progress: Progress


def subject_of(group: str) -> Subject:
    """From a name such as "run:12", or "run:12:decoys" for work that follows the run."""
    kind, _, rest = group.partition(":")
    number, _, follow_up = rest.partition(":")
    if kind not in _SUBJECTS:
        return Subject(group, "/status")
    title, path = (text.format(number) for text in _SUBJECTS[kind])
    return Subject(f"{title}, its {follow_up}" if follow_up else title, path)


def read_failures(session: Session) -> list[Failure]:
    failures = [Failure(Subject("Status", "/status"), text) for text in read_problems(session)]
    patience = timedelta(seconds=PATIENCE_S)
    failures += [
        Failure(Subject(f"{arrival.name}, in the inbox", "/inbox"), arrival.message)
        for arrival in queries.stuck_arrivals(session, FAILURES_SHOWN_FOR, patience, LISTED)
    ]
    return failures + [
        Failure(subject_of(group), reason)
        for group, reason in queries.failed_groups(session, FAILURES_SHOWN_FOR, LISTED)
        if not group.startswith("arrival:")  # listed above, by its name
    ]


def work_under_way(session: Session) -> list[Work]:
    groups = [group for group in open_groups(session, LISTED) if group != recent_rate.GROUP]
    return [
        Work(group, subject_of(group), progress)
        for group, progress in progress_of(session, groups).items()
    ]
