"""A worker's side of the job table. Times are the database's, so clocks need not agree."""

import os
from collections.abc import Collection
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import ColumnElement, exists, func, literal_column, select, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.orm import Session, aliased

from retrigger.store.base import JsonObject, lock_name
from retrigger.store.jobs.models import Job, JobState, Schedule

NOW = func.clock_timestamp()


@dataclass(frozen=True)
class Claim:
    """One attempt at a job."""

    id: int
    kind: str
    payload: JsonObject
    group: str
    attempts: int
    interruptions: int
    fence: int


_CLAIM_COLUMNS = (
    Job.id,
    Job.kind,
    Job.payload,
    Job.group_name,
    Job.attempts,
    Job.interruptions,
    Job.fence,
)


def _literal(state: JobState) -> ColumnElement[str]:
    """In the statement's text, so that prepared plans can use the partial indexes."""
    return literal_column(f"'{state}'")


def claim_next(
    session: Session, kinds: Collection[str], worker: str, lease_s: float
) -> Claim | None:
    """Take the most urgent job whose group has no unfinished job of a lower stage."""
    job, earlier = aliased(Job), aliased(Job)
    blocked = exists().where(
        earlier.group_name == job.group_name,
        earlier.stage < job.stage,
        earlier.state != _literal(JobState.DONE),
    )
    best = (
        select(job.id)
        .where(job.state == _literal(JobState.QUEUED), job.not_before <= func.now())
        .where(job.kind.in_(kinds), ~blocked)
        .order_by(job.priority, job.id)
        .limit(1)
        .with_for_update(skip_locked=True, of=job)
        .scalar_subquery()
    )
    row = session.execute(
        update(Job)
        .where(Job.id == best)
        .values(
            state=JobState.RUNNING,
            attempts=Job.attempts + 1,
            fence=Job.fence + 1,
            worker=worker,
            process_id=os.getpid(),
            started_at=NOW,
            lease_until=NOW + timedelta(seconds=lease_s),
        )
        .returning(*_CLAIM_COLUMNS)
        .execution_options(synchronize_session=False)
    ).first()
    return Claim(*row) if row else None


def _update_held(session: Session, claim: Claim, **values: object) -> bool:
    """Change the job if this claim still holds it."""
    held = (Job.id == claim.id, Job.fence == claim.fence, Job.state == JobState.RUNNING)
    statement = update(Job).where(*held).values(**values).returning(Job.id)
    return session.scalar(statement.execution_options(synchronize_session=False)) is not None


def lock_group(session: Session, group: str) -> None:
    """Taken last, after any rows of the caller's own, so that locks have one order."""
    session.flush()
    lock_name(session, f"jobs:{group}")


def renew(session: Session, claim: Claim, lease_s: float) -> bool:
    return _update_held(session, claim, lease_until=NOW + timedelta(seconds=lease_s))


def finish(session: Session, claim: Claim, state: JobState, error: str | None = None) -> bool:
    lock_group(session, claim.group)
    return _update_held(session, claim, state=state, error=error, finished_at=NOW)


def requeue(session: Session, claim: Claim, delay_s: float, *, spend_attempt: bool) -> bool:
    return _update_held(
        session,
        claim,
        state=JobState.QUEUED,
        attempts=claim.attempts if spend_attempt else claim.attempts - 1,
        not_before=NOW + timedelta(seconds=delay_s),
    )


def requeue_interrupted(session: Session, claim: Claim, delay_s: float) -> bool:
    """Count an interruption in place of the attempt."""
    is_held = _update_held(session, claim, interruptions=claim.interruptions + 1)
    return is_held and requeue(session, claim, delay_s, spend_attempt=False)


def held_by(session: Session, worker: str, process_id: int) -> list[Claim]:
    held = (Job.state == JobState.RUNNING, Job.worker == worker, Job.process_id == process_id)
    return [Claim(*row) for row in session.execute(select(*_CLAIM_COLUMNS).where(*held))]


def expired(session: Session) -> list[Claim]:
    lapsed = (Job.state == _literal(JobState.RUNNING), Job.lease_until < func.now())
    return [Claim(*row) for row in session.execute(select(*_CLAIM_COLUMNS).where(*lapsed))]


def release(session: Session, worker: str) -> None:
    """Give back the jobs of a worker that was stopped on purpose, at no cost in attempts."""
    session.execute(
        update(Job)
        .where(Job.state == JobState.RUNNING, Job.worker == worker)
        .values(state=JobState.QUEUED, attempts=Job.attempts - 1)
    )


def take_turn(session: Session, name: str, period_s: float) -> bool:
    """True for one caller in each period."""
    due_at = NOW + timedelta(seconds=period_s)
    statement = insert(Schedule).values(name=name, due_at=due_at)
    return bool(
        session.scalar(
            statement.on_conflict_do_update(
                index_elements=[Schedule.name], set_={"due_at": due_at}, where=Schedule.due_at < NOW
            ).returning(Schedule.name)
        )
    )
