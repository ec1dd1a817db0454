"""Kill parts of a running service at random, and check that no result is lost or doubled."""

import random
import signal
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
from sqlalchemy import func, select
from sqlalchemy.exc import OperationalError

from benchmarks.reporting import QUICK, heading, report
from benchmarks.served import Served, served
from benchmarks.workload import fingerprint, finish_run, start_run, upload, wait_for_end
from retrigger.simulation.archive import write_pass
from retrigger.simulation.scenario import plan_pass
from retrigger.store.database import transaction
from retrigger.store.jobs.models import Job, JobState

KILLS = 5 if QUICK else 50
WEIGHTS = {"pool": 5, "worker": 1, "api": 1, "redis": 2, "postgres": 1}


def wait_for_a_held_job(run_id: int, since: float) -> bool:
    """True once a worker has taken one of the run's jobs after `since`; False if none is left."""
    while True:
        with suppress(OperationalError), transaction() as session:
            ours = select(Job.state, func.extract("epoch", Job.started_at))
            jobs = session.execute(ours.where(Job.group_name == f"run:{run_id}")).all()
            if any(state == JobState.RUNNING and started > since for state, started in jobs):
                return True
            if not any(state in (JobState.QUEUED, JobState.RUNNING) for state, _ in jobs):
                return False
        time.sleep(0.02)


def kill(service: Served, part: str, chance: random.Random) -> bool:
    if victims := service.find(part):
        with suppress(psutil.NoSuchProcess):
            chance.choice(victims).send_signal(signal.SIGKILL)
            return True
    return False


def disturb(service: Served, run_id: int, killed: Counter[str], chance: random.Random) -> None:
    """Kill something each time a job has been taken, until the run ends or the kills are spent."""
    since = 0.0
    while killed.total() < KILLS and wait_for_a_held_job(run_id, since):
        time.sleep(chance.uniform(0, 0.1))
        (part,) = chance.choices(list(WEIGHTS), list(WEIGHTS.values()))
        since = time.time()
        killed[part] += kill(service, part, chance)


def main() -> None:
    heading(f"{KILLS} random kills in mid-run")
    chance, killed, runs, resumes, differing = random.Random(0), Counter[str](), 0, 0, 0
    with (
        tempfile.TemporaryDirectory() as name,
        served(Path(name, "data"), Path(name, "output"), "--workers", "2", lease_s=4) as service,
    ):
        client = service.client("scientist")
        write_pass(plan_pass(seed=1, duration_s=2000, bursts=4, slews=7), Path(name, "pass"))
        dump_id = upload(client, Path(name, "pass"))
        finish_run(client, run_id := start_run(client, dump_id))
        undisturbed = fingerprint(run_id)
        while killed.total() < KILLS:
            client.delete(f"/api/v1/runs/{run_id}").raise_for_status()
            run_id, runs = start_run(client, dump_id), runs + 1
            disturb(service, run_id, killed, chance)
            while wait_for_end(client, f"/api/v1/runs/{run_id}")["state"] == "failed":
                with suppress(httpx.TransportError):
                    resumes += client.post(f"/api/v1/runs/{run_id}/resume").is_success
                disturb(service, run_id, killed, chance)
            differing += fingerprint(run_id) != undisturbed
    report("Kills", str(killed.total()), ", ".join(f"{n} {part}" for part, n in killed.items()))
    for table, (count, _) in undisturbed.items():
        report(f"Undisturbed {table}", f"{count:,}")
    report("Runs that used up their attempts and were resumed", str(resumes))
    report(
        "Runs differing in any stored value", f"{differing} of {runs}", "target 0", not differing
    )


if __name__ == "__main__":
    main()
