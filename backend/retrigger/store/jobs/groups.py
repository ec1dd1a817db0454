"""Jobs by the group: all those that make up one run, one sweep, one study."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import delete, func, insert, select, update
from sqlalchemy.orm import Session

from retrigger.store.jobs.claims import NOW, lock_group
from retrigger.store.jobs.models import Job, JobState


@dataclass(frozen=True)
class Progress:
    """How many of a group's jobs are in each state, and why one failed."""

    queued: int = 0
    running: int = 0
    done: int = 0
    failed: int = 0
    cancelled: int = 0
    error: str | None = None

    @property
    def total(self) -> int:
        return self.queued + self.running + self.done + self.failed + self.cancelled

    @property
    def fraction(self) -> float:
        return self.done / self.total if self.total else 0.0

    @property
    def state(self) -> JobState:
        if self.failed:
            return JobState.FAILED
        if self.cancelled:
            return JobState.CANCELLED
        if self.running or (self.queued and self.done):
            return JobState.RUNNING
        return JobState.DONE if self.done else JobState.QUEUED


def add(session: Session, rows: Sequence[dict[str, object]]) -> None:
    if rows:
        session.execute(insert(Job), rows)


def move(
    session: Session, group: str, states: Collection[JobState], to: JobState, **values: object
) -> int:
    """Change the state of the group's jobs that are in one of `states`, and count them."""
    lock_group(session, group)
    chosen = update(Job).where(Job.group_name == group, Job.state.in_(states))
    return len(session.scalars(chosen.values(state=to, **values).returning(Job.id)).all())


def cancel(session: Session, group: str) -> int:
    unfinished = (JobState.QUEUED, JobState.RUNNING)
    return move(session, group, unfinished, JobState.CANCELLED, finished_at=NOW)


def remove(session: Session, group: str) -> None:
    lock_group(session, group)
    session.execute(delete(Job).where(Job.group_name == group))


def progress_of(session: Session, groups: Collection[str]) -> dict[str, Progress]:
    counts: dict[str, Counter[str]] = {group: Counter() for group in groups}
    errors: dict[str, str | None] = {}
    for group, state, count, error in session.execute(
        select(Job.group_name, Job.state, func.count(), func.min(Job.error))
        .where(Job.group_name.in_(groups))
        .group_by(Job.group_name, Job.state)
    ):
        counts[group][state] = count
        if state == JobState.FAILED:
            errors[group] = error
    return {group: Progress(**counts[group], error=errors.get(group)) for group in groups}
