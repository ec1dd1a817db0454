"""Faults in mid-run on a real `retrigger serve`. Each run must give the undisturbed result."""

import signal
import socket
from contextlib import contextmanager, suppress

import pytest
from psutil import STATUS_ZOMBIE, NoSuchProcess, Process
from sqlalchemy import func, select, text, update
from sqlalchemy.exc import OperationalError

from benchmarks.served import served
from benchmarks.workload import fingerprint, finish_run, start_run, upload, wait_for_end
from retrigger.services.jobs import broker
from retrigger.settings import get_settings
from retrigger.simulation.archive import write_pass
from retrigger.simulation.scenario import plan_pass
from retrigger.store.database import new_session, transaction
from retrigger.store.jobs.models import Job
from tests.support.waiting import wait_until

WAITING = "SELECT count(*) FROM pg_locks WHERE relation = 'peaks'::regclass AND NOT granted"
PROCESSES = 2


class Trial:
    """One dump of three pointings, so that with two processes a chunk is always left to do."""

    def __init__(self, service, folder):
        self.service, self.client = service, service.client("admin")
        self.signalled = set()
        write_pass(plan_pass(seed=3, duration_s=400, bursts=2, slews=2), folder)
        self.dump_id = upload(self.client, folder)
        self.run_id = start_run(self.client, self.dump_id)
        finish_run(self.client, self.run_id)
        self.undisturbed = fingerprint(self.run_id)
        assert self.undisturbed["images"][0] and self.undisturbed["candidates"][0]

    @property
    def path(self):
        return f"/api/v1/runs/{self.run_id}"

    @property
    def redis(self):
        return broker.redis_client()

    @property
    def worker_log(self):
        return (self.service.data_dir / "logs" / "worker.log").read_text()

    def watchdog_rescues(self):
        return self.worker_log.count("No wake-up call reached")

    def start_again(self):
        self.client.delete(self.path).raise_for_status()
        self.run_id = start_run(self.client, self.dump_id)

    @contextmanager
    def mid_run(self):
        """Hold the workers inside their chunks, with the images written and the peaks not yet."""
        self.client.delete(self.path).raise_for_status()
        session = new_session()
        try:
            session.execute(text("LOCK TABLE peaks IN SHARE MODE"))
            self.run_id = start_run(self.client, self.dump_id)
            wait_until(lambda: session.scalar(text(WAITING)) >= PROCESSES, timeout_s=180)
            yield
        finally:
            with suppress(OperationalError):
                session.close()

    def change_running_jobs(self, **values):
        with transaction() as session:
            session.execute(update(Job).where(Job.state == "running").values(**values))

    def most(self, counter):
        with transaction() as session:
            ours = Job.group_name == f"run:{self.run_id}"
            return session.scalar(select(func.max(counter)).where(ours))

    def signal_holders(self, number):
        """Signal the processes that hold a job, once each."""
        with transaction() as session:
            holders = set(session.scalars(select(Job.process_id).where(Job.state == "running")))
        for process in self.service.find("pool"):
            if process.pid in holders - self.signalled:
                self.signalled.add(process.pid)
                with suppress(NoSuchProcess):
                    process.send_signal(number)

    def wait_until_idle(self):
        def is_idle():
            with transaction() as session:
                unfinished = Job.state.in_(("queued", "running"))
                return not session.scalar(select(func.count()).where(unfinished))

        wait_until(is_idle)

    def signal(self, part, number):
        for process in wait_until(lambda: self.service.find(part)):
            with suppress(NoSuchProcess):
                process.send_signal(number)

    def assert_takes_new_work(self):
        """A process finishes what it has begun unasked: only a new run shows that it listens."""
        wait_until(broker.is_reachable)
        self.wait_until_idle()
        with self.mid_run():
            pass
        self.assert_undisturbed()

    def assert_undisturbed(self):
        finish_run(self.client, self.run_id)
        assert fingerprint(self.run_id) == self.undisturbed

    def assert_fails_then_resumes(self, reason, repair=lambda: None):
        run = wait_for_end(self.client, self.path)
        repair()
        assert run["state"] == "failed"
        assert reason in run["error"]
        self.client.post(f"{self.path}/resume").raise_for_status()
        self.assert_undisturbed()


@contextmanager
def frozen(*processes):
    try:
        for process in processes:
            process.suspend()
        yield
    finally:
        for process in processes:
            with suppress(NoSuchProcess):
                process.resume()


@pytest.fixture(scope="module")
def served_trial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    settings = {"lease_s": 6, "max_attempts": 2, "max_upload_bytes": 2**62}
    with served(
        folder / "data", folder / "output", f"--workers={PROCESSES}", **settings
    ) as service:
        yield Trial(service, folder / "pass")


@pytest.fixture
def trial(served_trial):
    """The workers' log is printed, for pytest to show beside a failure."""
    known = len(served_trial.worker_log)
    yield served_trial
    print(served_trial.worker_log[known:])


@pytest.mark.parametrize(
    ("part", "number"),
    [
        ("pool", signal.SIGKILL),
        ("api", signal.SIGKILL),
        ("redis", signal.SIGKILL),
        ("postgres", signal.SIGQUIT),  # its crash stop: the next start replays the log
        ("worker", signal.SIGKILL),
    ],
)
def test_a_killed_process_changes_nothing(trial, part, number):
    with trial.mid_run():
        victims = trial.service.find(part)
        trial.signal(part, number)
        wait_until(lambda: not any(victim.is_running() for victim in victims))
    trial.assert_undisturbed()
    assert trial.most(Job.attempts) == 1
    trial.assert_takes_new_work()


def test_workers_that_were_busy_while_redis_was_down_listen_again(trial):
    rescues = trial.watchdog_rescues()
    with frozen(Process(trial.service.supervisor.pid)):  # so that Redis stays down
        with trial.mid_run():
            # Calls pile up only once the worker holds as many unanswered ones as it may.
            wait_until(lambda: trial.redis.llen(broker.QUEUE))
            trial.signal("redis", signal.SIGKILL)
            wait_until(lambda: not broker.is_reachable())
        trial.assert_undisturbed()
        trial.wait_until_idle()
    trial.assert_takes_new_work()
    assert trial.watchdog_rescues() == rescues


def test_a_worker_that_cannot_be_woken_is_replaced(trial):
    trial.wait_until_idle()
    pool, rescues = trial.service.find("pool"), trial.watchdog_rescues()
    with frozen(*pool):
        trial.start_again()
        trial.assert_undisturbed()
        wait_until(lambda: not any(process.is_running() for process in pool))
    assert trial.watchdog_rescues() == rescues + 1


def test_jobs_give_way_to_pages_but_their_worker_does_not(trial):
    [api], [worker] = trial.service.find("api"), trial.service.find("worker")
    assert worker.nice() == api.nice()
    wait_until(lambda: all(each.nice() > api.nice() for each in trial.service.find("pool")))


def test_a_wiped_redis_changes_nothing(trial):
    with trial.mid_run():
        trial.redis.flushall()
    trial.assert_undisturbed()
    trial.assert_takes_new_work()


def test_a_task_delivered_twice_is_stored_once(trial):
    with trial.mid_run():
        trial.change_running_jobs(state="queued")
        for _ in range(5):
            broker._sender(broker.broker_url()).send_task(broker.WORK_TASK, queue=broker.QUEUE)
    trial.assert_undisturbed()
    assert trial.most(Job.attempts) >= 2


def test_a_chunk_that_always_crashes_its_process_is_given_up(trial):
    def crash_until_given_up():
        """Whichever jobs were taken: a retried one can lose its turn to the others."""
        trial.signal_holders(signal.SIGSEGV)
        return trial.client.get(trial.path).json()["state"] == "failed"

    with trial.mid_run():
        wait_until(crash_until_given_up, timeout_s=180)
    assert trial.most(Job.attempts) == get_settings().max_attempts
    trial.assert_fails_then_resumes("given up after 2 attempts (its process crashed with SIGSEGV")


def test_a_chunk_that_is_killed_again_and_again_is_not_given_up(trial):
    def kill_more_often_than_it_has_attempts():
        trial.signal_holders([signal.SIGKILL, signal.SIGTERM][trial.most(Job.interruptions) % 2])
        return trial.most(Job.interruptions) > get_settings().max_attempts

    with trial.mid_run():
        wait_until(kill_more_often_than_it_has_attempts, timeout_s=180)
    trial.assert_undisturbed()
    assert trial.most(Job.attempts) == 1


def test_a_stop_from_outside_is_no_crash_however_late_the_worker_notices(trial):
    with trial.mid_run():
        pool = trial.service.find("pool")
        with frozen(*trial.service.find("worker")):
            trial.signal("pool", signal.SIGTERM)
            wait_until(lambda: all(process.status() == STATUS_ZOMBIE for process in pool))
        wait_until(lambda: not any(process.is_running() for process in pool))
    trial.assert_undisturbed()
    assert (trial.most(Job.attempts), trial.most(Job.interruptions)) == (1, 1)


def test_a_full_database_disk_fails_the_run_until_it_is_resumed(trial):
    def execute(statement):
        with transaction() as session:
            session.execute(text(statement))

    execute(
        "CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql"
        " AS 'BEGIN RAISE disk_full; END';"
        "CREATE TRIGGER no_space BEFORE INSERT ON peaks EXECUTE FUNCTION no_space()"
    )
    trial.start_again()
    trial.assert_fails_then_resumes(
        "The disk is full.", repair=lambda: execute("DROP FUNCTION no_space CASCADE")
    )


@contextmanager
def begun_upload(client, size_bytes):
    opened = client.post("/api/v1/uploads", json={}).json()["id"]
    head = (
        f"POST /api/v1/uploads/{opened}/files?filename=events.fits HTTP/1.1\r\nHost: localhost\r\n"
        f"Authorization: {client.headers['Authorization']}\r\nContent-Length: {size_bytes}\r\n\r\n"
    )
    with socket.create_connection((client.base_url.host, client.base_url.port), 60) as connection:
        connection.sendall(head.encode())
        yield connection, f"/api/v1/uploads/{opened}"


def test_broken_and_oversized_uploads_leave_nothing_behind(trial):
    def partial_files():
        return list(get_settings().scratch_dir.glob("part-*"))

    with trial.mid_run():
        with begun_upload(trial.client, 2**61) as (connection, _):
            assert connection.recv(4096).startswith(b"HTTP/1.1 507")
        with begun_upload(trial.client, 10**7) as (connection, path):
            connection.sendall(bytes(5 * 10**6))
            wait_until(partial_files)
        wait_until(lambda: not partial_files())
        assert "holds no file" in trial.client.post(f"{path}/prepare").json()["detail"]
    trial.assert_undisturbed()
