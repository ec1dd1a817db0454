"""The most memory that a real worker's process holds during a deep run. For Linux."""

import re
import tempfile
from pathlib import Path

import psutil

from benchmarks.deep_false_alerts import FLIGHT_LIKE
from benchmarks.deep_workload import FIRST_SEED, GALACTIC_CENTRE
from benchmarks.reporting import QUICK, heading, report
from benchmarks.stack import running_stack
from benchmarks.workload import upload, wait_for_end
from retrigger.simulation.archive import write_pass
from retrigger.simulation.scenario import plan_pass

PASS_S = 600 if QUICK else 5400
PATIENCE_S = 3600


def peak_mb(process: psutil.Process) -> float:
    """The kernel's own high-water mark of resident memory, with mapped files and libraries."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s+(\d+) kB", status)[0]) * 1024 / 1e6


def main() -> None:
    heading(f"Deep search: a worker's memory, on {PASS_S / 60:.0f} min at the Galactic centre")
    plan = {"duration_s": PASS_S, "pointing": GALACTIC_CENTRE, "effects": FLIGHT_LIKE}
    with tempfile.TemporaryDirectory() as scratch:
        write_pass(plan_pass(seed=FIRST_SEED + 31_000, **plan), Path(scratch, "pass"))
        with running_stack(workers=1) as stack:
            client = stack.client()
            dump_id = upload(client, Path(scratch, "pass"))
            [process] = psutil.Process(stack.processes["worker"].pid).children()
            report("After preparing the upload", f"{peak_mb(process):.0f} MB")

            sets = client.get("/api/v1/parameter-sets").json()["items"]
            paper = next(each["id"] for each in sets if each["name"] == "paper")
            body = {"dump_ids": [dump_id], "parameter_set_id": paper, "search": "deep"}
            run_id = client.post("/api/v1/runs", json=body).raise_for_status().json()["id"]
            run = wait_for_end(client, f"/api/v1/runs/{run_id}", PATIENCE_S)
            assert run["state"] == "done", run["error"]
            used_mb = peak_mb(process)
            beside = f"target 1000; {run['candidate_count']} candidates"
            report("After the deep run", f"{used_mb:.0f} MB", beside, used_mb < 1000)


if __name__ == "__main__":
    main()
