"""The demonstration's tuning: the cure of its false alerts, and an injection campaign.

The cure lists the flaring source at its measured flux, so that the satellite fits it. The price
is that the flare is no longer reported, which the approver must acknowledge.
"""

from sqlalchemy.orm import Session

from retrigger.candidates.causes import Cause
from retrigger.services.jobs.queue import Priority
from retrigger.services.runs.demo import finished_replay, is_the_story
from retrigger.services.tuning.campaigns import start_campaign
from retrigger.services.tuning.cures import start_check
from retrigger.services.tuning.workbench import open_workbench
from retrigger.simulation.demonstration import FLARING_SOURCE
from retrigger.store.accounts.models import User
from retrigger.tuning.injections.populations import Plan

CAUSE = Cause.ECHO.text(FLARING_SOURCE)
INJECTIONS = 30


def seed_cure(session: Session, user: User) -> None:
    """As the tuning page does it: propose the narrowest cure, and run again with it."""
    replay = finished_replay(session)
    if replay and is_the_story(replay.dumps[0]):
        workbench = open_workbench(session, [replay.id], replay.parameter_set_id, [])
        start_check(session, workbench, CAUSE, user)


def seed_campaign(session: Session, user: User) -> None:
    if replay := finished_replay(session):
        plan = Plan(population="long", count=INJECTIONS)
        start_campaign(session, replay, plan, user, Priority.BATCH)
