"""The whole queue at a glance."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session

from retrigger.store.jobs.models import Job, JobState, Schedule


def count_by_state(session: Session) -> dict[str, int]:
    counts = session.execute(select(Job.state, func.count()).group_by(Job.state))
    return dict.fromkeys(JobState, 0) | dict(counts.all())


def open_groups(session: Session, limit: int) -> Sequence[str]:
    """The groups with work left, in the order in which they are served."""
    return session.scalars(
        select(Job.group_name)
        .where(Job.state.in_((JobState.QUEUED, JobState.RUNNING)))
        .group_by(Job.group_name)
        .order_by(func.min(Job.priority), func.min(Job.id))
        .limit(limit)
    ).all()


def latest(session: Session, state: JobState, limit: int) -> Sequence[Job]:
    query = select(Job).where(Job.state == state).order_by(Job.started_at.desc())
    return session.scalars(query.limit(limit)).all()


def note_outcome(session: Session, task: str, error: str | None) -> None:
    """Of one turn of a periodic task. Success writes nothing unless it ends a failure."""
    since = func.coalesce(Schedule.failing_since, func.now()) if error else None
    changed = Schedule.name == task, Schedule.error.is_distinct_from(error)
    session.execute(update(Schedule).where(*changed).values(error=error, failing_since=since))


def failing_tasks(session: Session) -> Sequence[Schedule]:
    """Not those that no worker has tried for a day, which a new release may have renamed."""
    is_current = Schedule.due_at > func.now() - timedelta(days=1)
    failing = select(Schedule).where(Schedule.error.is_not(None), is_current)
    return session.scalars(failing.order_by(Schedule.name)).all()


def database_size_bytes(session: Session) -> int:
    return session.execute(select(func.pg_database_size(func.current_database()))).scalar_one()
