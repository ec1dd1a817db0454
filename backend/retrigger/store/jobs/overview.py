"""The whole queue at a glance."""

from collections.abc import Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from retrigger.store.jobs.models import Job, JobState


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


def database_size_bytes(session: Session) -> int:
    return session.execute(select(func.pg_database_size(func.current_database()))).scalar_one()
