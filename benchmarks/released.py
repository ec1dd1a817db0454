"""Version 0.1.0 as a baseline: taken from the history, and run in a process of its own."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

COMMIT = "a0bf1cb"

Released = Callable[..., Any] | None


@contextmanager
def released_version(scratch: Path) -> Iterator[Released]:
    """Gives `ask(task, *arguments)`, for the tasks below; or None outside a git clone."""
    archive = ["git", "archive", "--output", str(scratch / "released.tar"), COMMIT, "backend"]
    if subprocess.run(archive, cwd=Path(__file__).parents[1], check=False).returncode:
        yield None
        return
    subprocess.run(["tar", "xf", "released.tar"], cwd=scratch, check=True)
    environment = os.environ | {"PYTHONPATH": str(scratch / "backend")}
    command = [sys.executable, "-P", __file__]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def ask(*request: object) -> Any:
            assert process.stdin and process.stdout
            print(json.dumps(request), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


def run(folder: str) -> float:
    """Processor seconds, from files to candidates."""
    start = time.process_time()
    len(import_module("retrigger").run(folder).candidates)
    return time.process_time() - start


def named(module: str, name: str) -> Any:
    """By its place in the release's layout."""
    return getattr(import_module(f"retrigger.{module}"), name)


def trigger(counts_file: str, pointing: list[float], method: str, sources: str) -> float:
    """Processor seconds for the image trigger, on shadowgrams of one pointing."""
    counts, (tstart, tstop, *angles_deg) = np.load(counts_file), pointing
    attitude = named("instrument.frames", "Attitude")(*angles_deg)
    pointings = [named("trigger.observation", "Pointing")(tstart, tstop, attitude)]
    flight = named("simulation.flight", "Flight")(
        named("instrument.builtin", "eclairs")(), pointings
    )
    flight.shadowgrams = lambda _, first, exposure_s, strips: counts[first:][: len(exposure_s)]
    parameters = named("parameters.presets", "PRESETS")["paper"].replace(
        cleaning={"method": method}
    )
    catalogue = named("instrument.catalogue", "Catalogue").model_validate_json(sources)
    start = time.process_time()
    named("trigger.search", "Search")(flight, parameters, catalogue).run()
    return time.process_time() - start


def inject(dump: str, injections: list[str]) -> tuple[float, list[bool]]:
    """Processor seconds, and whether each burst was found."""
    dumps = [named("dumps.dump", "open_dump")(Path(dump))]
    instrument = named("instrument.builtin", "eclairs")()
    observation = named("dumps.observation", "DumpObservation")(dumps, instrument)
    paper = named("parameters.presets", "PRESETS")["paper"]
    catalogue = named("instrument.catalogue_files", "load_catalogue")("builtin")
    bursts = list(map(named("tuning.injection_plan", "Injection").model_validate_json, injections))
    start = time.process_time()
    trials = [
        named("tuning.injections", "run_trial")(observation, paper, catalogue, b) for b in bursts
    ]
    delays_s = named("tuning.efficiency", "delays_s")(trials, paper)
    return time.process_time() - start, (delays_s < float("inf")).tolist()


def prepare(folder: str, dump: str) -> None:
    import_module("retrigger.dumps.prepare").prepare_dump([Path(folder)], None, Path(dump))


if __name__ == "__main__":
    for line in sys.stdin:
        task, *arguments = json.loads(line)
        tasks: dict[str, Any] = {each.__name__: each for each in (run, trigger, inject, prepare)}
        print(json.dumps(tasks[task](*arguments)), flush=True)
