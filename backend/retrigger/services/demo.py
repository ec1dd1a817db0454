"""Seeding the demonstration. Each area declares a step, and the steps run in order as jobs."""

from collections.abc import Callable

from pydantic import BaseModel
from sqlalchemy.orm import Session

from retrigger.services.jobs.queue import enqueue, progress, resume
from retrigger.services.jobs.registry import job
from retrigger.store.accounts.models import User
from retrigger.store.base import fetch

GROUP = "demo"
Step = Callable[[Session, User], None]
_steps: dict[str, tuple[int, Step]] = {}


class DemoStep(BaseModel):
    name: str
    user_id: int


def demo_step(order: int) -> Callable[[Step], Step]:
    def register(step: Step) -> Step:
        _steps[f"{step.__module__}.{step.__name__}"] = (order, step)
        return step

    return register


@job("demo.step", DemoStep)
def run_step(session: Session, payload: DemoStep) -> None:
    _, step = _steps[payload.name]
    step(session, fetch(session, User, payload.user_id))


def seed_demo(session: Session, user: User) -> None:
    """Queue the steps, once in an installation's life."""
    if progress(session, GROUP).total:
        resume(session, GROUP)
        return
    for name, (order, _) in _steps.items():
        enqueue(session, run_step, [DemoStep(name=name, user_id=user.id)], group=GROUP, stage=order)
