from datetime import datetime
from enum import StrEnum

from sqlalchemy import Index, text
from sqlalchemy.orm import Mapped, mapped_column

from retrigger.store.base import Base, CreatedAt, JsonObject, PrimaryKey


class JobState(StrEnum):
    """Where a job stands."""

    QUEUED = "queued"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


class Job(Base):
    """One step of work, which a single process does in a single transaction."""

    __tablename__ = "jobs"
    __table_args__ = (
        Index("ix_jobs_queued", "priority", "id", postgresql_where=text("state = 'queued'")),
        Index("ix_jobs_running", "lease_until", postgresql_where=text("state = 'running'")),
        Index("ix_jobs_open", "group_name", "stage", postgresql_where=text("state <> 'done'")),
    )

    id: Mapped[PrimaryKey]
    kind: Mapped[str]
    payload: Mapped[JsonObject]
    group_name: Mapped[str] = mapped_column(index=True)
    stage: Mapped[int]
    priority: Mapped[int]
    state: Mapped[str] = mapped_column(default=JobState.QUEUED)
    # The claims that count against the job: those that crashed, and the one in hand.
    attempts: Mapped[int] = mapped_column(default=0)
    # The claims that ended because a process, a machine or the database went away.
    interruptions: Mapped[int] = mapped_column(server_default="0")
    # Counts every claim and is never reset: only the holder of the latest may finish the job.
    fence: Mapped[int] = mapped_column(default=0)
    worker: Mapped[str | None]
    process_id: Mapped[int | None]  # which of the worker's processes, on the worker's machine
    lease_until: Mapped[datetime | None]
    error: Mapped[str | None]
    created_at: Mapped[CreatedAt]
    not_before: Mapped[CreatedAt]
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]


class Schedule(Base):
    """When a periodic task is next due, and how it last failed."""

    __tablename__ = "schedules"

    name: Mapped[str] = mapped_column(primary_key=True)
    due_at: Mapped[datetime]
    # Both are cleared when the task next succeeds.
    error: Mapped[str | None]
    failing_since: Mapped[datetime | None]
