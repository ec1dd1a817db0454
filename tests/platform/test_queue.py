"""The queue's rules, with this process as the worker for a kind that no other worker knows."""

import errno
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest
from pydantic import BaseModel
from sqlalchemy import func, select, update

from retrigger.errors import InputError
from retrigger.services.jobs import execution, queue, registry, worker
from retrigger.services.jobs.queue import Priority
from retrigger.settings import get_settings
from retrigger.store.database import after_commit, transaction
from retrigger.store.jobs import claims
from retrigger.store.jobs.models import Job, Schedule


class Step(BaseModel):
    label: str


class Bench:
    """Jobs that each write one row, then raise whatever `faults` holds for their label."""

    def __init__(self):
        self.group, self.faults, self.failures = uuid4().hex, {}, []
        self.kind = registry.JobKind(self.group, Step, self._handle, self._note_failure)

    def _handle(self, session, step):
        session.add(Schedule(name=f"{self.group}/{step.label}", due_at=func.clock_timestamp()))
        session.flush()
        if step.label == "cut off":
            session.execute(select(func.pg_terminate_backend(func.pg_backend_pid())))
        if step.label in self.faults:
            raise self.faults[step.label]

    def _note_failure(self, session, step, reason):
        self.failures.append((step.label, reason))

    def add(self, *labels, **options):
        with transaction() as session:
            steps = [Step(label=label) for label in labels]
            queue.enqueue(session, self.kind, steps, group=self.group, **options)

    def call(self, function):
        with transaction() as session:
            return function(session, self.group)

    def set(self, **values):
        with transaction() as session:
            session.execute(update(Job).where(Job.group_name == self.group).values(**values))

    def claim(self):
        with transaction() as session:
            return claims.claim_next(session, [self.group], "tests", lease_s=60)

    def drain(self):
        while claim := self.claim():
            execution.execute(claim)
            self.set(not_before=func.now())

    @property
    def written(self):
        rows = select(Schedule.name).where(Schedule.name.startswith(self.group))
        with transaction() as session:
            return [name.split("/")[1] for name in session.scalars(rows.order_by(Schedule.due_at))]


@pytest.fixture
def bench(database, monkeypatch):
    bench = Bench()
    monkeypatch.setitem(registry.JOB_KINDS, bench.group, bench.kind)
    yield bench
    bench.call(queue.forget)


def test_interactive_work_passes_a_sweep_that_was_queued_first(bench):
    bench.add("sweep 1", "sweep 2", priority=Priority.BATCH)
    bench.add("inbox", priority=Priority.ROUTINE)
    bench.add("run")
    bench.drain()
    assert bench.written == ["run", "inbox", "sweep 1", "sweep 2"]
    assert bench.call(queue.progress).state == "done"


def test_a_stage_waits_for_the_last_job_of_the_one_before(bench):
    bench.add("merge", stage=1)
    bench.add("a", "b")
    first, second = bench.claim(), bench.claim()
    execution.execute(first)
    assert bench.claim() is None
    execution.execute(second)
    bench.drain()
    assert bench.written == ["a", "b", "merge"]


def test_racing_workers_never_claim_the_same_job(bench):
    bench.add(*map(str, range(40)))
    with ThreadPoolExecutor(8) as pool:
        taken = pool.map(lambda _: [claim.id for claim in iter(bench.claim, None)], range(8))
    taken = [job for share in taken for job in share]
    assert len(taken) == len(set(taken)) == 40


def test_a_worker_that_outlived_its_lease_cannot_write(bench):
    bench.add("a")
    slow = bench.claim()
    bench.set(lease_until=func.now())
    worker.reclaim_lapsed_jobs()
    bench.set(not_before=func.now())
    successor = bench.claim()
    execution.execute(slow)
    assert bench.written == []
    execution.execute(successor)
    assert bench.written == ["a"]


def test_cancelling_discards_running_work_and_resuming_repeats_only_that(bench):
    bench.add("a", "b", "c")
    execution.execute(bench.claim())
    running = bench.claim()
    assert bench.call(queue.cancel) == 2
    assert bench.call(queue.progress).state == "cancelled"
    assert bench.call(queue.resume) == 2
    execution.execute(running)
    assert bench.written == ["a"]
    bench.drain()
    assert bench.written == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (InputError("a.fits", "It is cut short", "Copy it."), "a.fits: It is cut short. Copy it."),
        (InputError("a\0\udce9", "Odd", "Rename it."), r"a\0\udce9: Odd. Rename it."),
        (OSError(errno.ENOSPC, "No space"), "The disk is full."),
        (ZeroDivisionError("oops"), "after 4 attempts (ZeroDivisionError: oops)"),
    ],
)
def test_a_failure_stops_the_group_with_its_reason_until_resumed(bench, fault, reason):
    bench.add("a", "b", "c")
    bench.faults["b"] = fault
    bench.drain()
    progress = bench.call(queue.progress)
    assert (progress.state, progress.done, progress.cancelled) == ("failed", 1, 1)
    assert reason in progress.error
    assert bench.failures == [("b", progress.error)]
    assert bench.written == ["a"]
    bench.faults.clear()
    bench.call(queue.resume)
    bench.drain()
    assert bench.written == ["a", "b", "c"]


def test_lapsed_leases_spend_no_attempt(bench):
    bench.add("a")
    for _ in range(2 * get_settings().max_attempts):
        assert bench.claim().attempts == 1
        bench.set(lease_until=func.now())
        worker.reclaim_lapsed_jobs()
        bench.set(not_before=func.now())
    bench.drain()
    assert (bench.written, bench.failures) == (["a"], [])


def test_a_job_that_loses_the_database_every_time_is_given_up_only_at_long_last(bench):
    bench.add("cut off")
    bench.drain()
    [(_, reason)] = bench.failures
    assert "after 25 interruptions (the last: the database went away)" in reason
    bench.call(queue.resume)
    assert bench.claim().interruptions == 0


def test_a_job_whose_subject_was_deleted_under_it_is_no_crash(bench, caplog):
    bench.add("a")
    bench.faults["a"] = LookupError("its run is gone")
    claim = bench.claim()
    bench.call(queue.forget)
    execution.execute(claim)
    assert [record for record in caplog.records if record.levelname == "ERROR"] == []


def test_postponing_spends_no_attempt(bench):
    bench.add("a")
    bench.faults["a"] = registry.Postpone(0)
    for _ in range(6):
        claim = bench.claim()
        execution.execute(claim)
    assert (claim.attempts, bench.written, bench.failures) == (1, [], [])


def test_callbacks_follow_a_commit_but_not_a_savepoint_or_a_rollback(session):
    called = []
    after_commit(session, lambda: called.append("dropped"))
    session.rollback()
    after_commit(session, lambda: called.append("kept"))
    with session.begin_nested():
        pass
    assert called == []
    session.commit()
    assert called == ["kept"]
