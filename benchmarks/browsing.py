"""Twenty users browse while both workers process runs without a break.

Each user opens a random page, with the figures that it loads, then reads it for 2 to 6 s.
"""

import random
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import httpx
import numpy as np

from benchmarks.reporting import QUICK, heading, report
from benchmarks.stack import running_stack
from benchmarks.workload import finish_run, start_run, upload
from retrigger.simulation.archive import write_pass
from retrigger.simulation.scenario import plan_pass

USERS, DURATION_S, READING_S, TARGET_S = 20, 15 if QUICK else 60, (2, 6), 0.5
VISITS = [
    ["/dumps"],
    ["/dumps/1", "/api/v1/dumps/1/figures/light-curve", "/api/v1/dumps/1/figures/detector"],
    ["/parameter-sets"],
    ["/runs"],
    [
        "/runs/1",
        "/api/v1/runs/1/figures/history",
        "/api/v1/runs/1/figures/deepest?pointing=0&strip=0",
    ],
    ["/runs/1/viewer", "/api/v1/runs/1/view?pointing={pointing}&cycle={cycle}&strip=0&scale=1"],
    ["/candidates"],
    [f"/candidates/{{candidate}}{part}" for part in ("", "/pictures", "/timeline", "/alerts")],
    ["/tuning?run=1", "/api/v1/tuning/diagnostics?run=1"],
    ["/telecommands"],
    ["/status"],
]


class Timing(NamedTuple):
    address: str
    seconds: float
    succeeded: bool


def visit(client: httpx.Client, addresses: list[str], **values: int) -> list[Timing]:
    timings = []
    for address in addresses:
        started = time.perf_counter()
        try:
            succeeded = client.get(address.format(**values)).is_success
        except httpx.TransportError:
            succeeded = False
        timings.append(Timing(address.partition("?")[0], time.perf_counter() - started, succeeded))
    return timings


def browse(client: httpx.Client, seed: int, candidates: list[int], until: float) -> list[Timing]:
    chance, timings = random.Random(seed), []
    time.sleep(chance.uniform(0, READING_S[1]))
    while time.monotonic() < until:
        place = {"pointing": chance.randrange(3), "cycle": chance.randrange(15)}
        timings += visit(
            client, chance.choice(VISITS), candidate=chance.choice(candidates), **place
        )
        time.sleep(chance.uniform(*READING_S))
    return timings


def keep_workers_busy(client: httpx.Client, dump_id: int, until: float) -> int:
    """Two runs are always under way, so that the queue is never empty."""
    presets, finished = ["paper-wavelet", "flight"], 0
    runs = [start_run(client, dump_id, preset) for preset in presets]
    while time.monotonic() < until:
        turn = finished % 2
        finish_run(client, runs[turn])
        client.delete(f"/api/v1/runs/{runs[turn]}").raise_for_status()
        runs[turn], finished = start_run(client, dump_id, presets[turn]), finished + 1
    return finished


def main() -> None:
    heading(f"{USERS} users browsing for {DURATION_S} s during runs")
    with tempfile.TemporaryDirectory() as folder, running_stack(workers=2) as stack:
        operator = stack.client("scientist")
        write_pass(plan_pass(seed=1, duration_s=2400, bursts=8, slews=2), Path(folder, "pass"))
        dump_id = upload(operator, Path(folder, "pass"))
        finish_run(operator, start_run(operator, dump_id))
        candidates = [each["id"] for each in operator.get("/api/v1/candidates").json()["items"]]
        for addresses in VISITS:  # once, as after any start, to load templates and kernels
            visit(operator, addresses, candidate=candidates[0], pointing=0, cycle=1)
        users = [stack.client("viewer", f"viewer-{number}") for number in range(USERS)]
        until = time.monotonic() + DURATION_S
        with ThreadPoolExecutor(USERS + 1) as pool:
            runs = pool.submit(keep_workers_busy, operator, dump_id, until)
            shares = pool.map(lambda n: browse(users[n], n, candidates, until), range(USERS))
            timings = [timing for share in shares for timing in share]
    by_address = defaultdict(list)
    for timing in timings:
        by_address[timing.address].append(timing.seconds)
    for address, seconds in sorted(by_address.items()):
        report(address, f"{1e3 * np.median(seconds):.0f} ms", f"median of {len(seconds)}")
    failed = [timing.address for timing in timings if not timing.succeeded]
    slow_s = np.percentile([timing.seconds for timing in timings], 95)
    report("Runs finished meanwhile", str(runs.result()))
    report(
        "Errors",
        f"{len(failed)} of {len(timings)}",
        f"target 0 {' '.join(set(failed))}",
        not failed,
    )
    report(
        "95th percentile of all requests",
        f"{1e3 * slow_s:.0f} ms",
        "target 500 ms",
        slow_s < TARGET_S,
    )


if __name__ == "__main__":
    main()
