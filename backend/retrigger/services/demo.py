"""Seeding the demonstration: its steps run one after another, as jobs."""

from pydantic import BaseModel
from sqlalchemy.orm import Session

from retrigger.services.jobs.queue import enqueue, progress, resume
from retrigger.services.jobs.registry import job
from retrigger.services.runs.demo import seed_calibration, seed_deep_run, seed_run
from retrigger.services.telecommands.demo import seed_update
from retrigger.services.tuning.demo import seed_campaign, seed_cure
from retrigger.store.accounts.models import User
from retrigger.store.base import fetch

GROUP = "demo"
STEPS = {
    "seed_run": seed_run,
    "seed_cure": seed_cure,
    "seed_calibration": seed_calibration,
    "seed_deep_run": seed_deep_run,
    "seed_update": seed_update,
    "seed_campaign": seed_campaign,
}
"""In the order in which they run. Queued jobs hold these names, so they cannot change."""


class DemoStep(BaseModel):
    """One step, and the user in whose name it is taken."""

    name: str
    user_id: int


@job("demo.step", DemoStep)
def run_step(session: Session, payload: DemoStep) -> None:
    name = payload.name.rpartition(".")[-1]  # older jobs have the module's name in front
    STEPS[name](session, fetch(session, User, payload.user_id))


def seed_demo(session: Session, user: User) -> None:
    """Queue the steps, once in an installation's life."""
    if progress(session, GROUP).total:
        resume(session, GROUP)
        return
    for stage, name in enumerate(STEPS):
        enqueue(session, run_step, [DemoStep(name=name, user_id=user.id)], group=GROUP, stage=stage)
