"""The demonstration's injection campaign."""

from sqlalchemy.orm import Session

from retrigger.services.jobs.queue import Priority
from retrigger.services.tuning.campaigns import start_campaign
from retrigger.store.accounts.models import User
from retrigger.store.runs.queries import list_runs
from retrigger.tuning.injections.populations import Plan


def seed_campaign(session: Session, user: User) -> None:
    for run in list_runs(session, limit=1).items:
        if run.dumps and run.simulated:
            start_campaign(session, run, Plan(population="long", count=40), user, Priority.BATCH)
