"""How long the command line keeps its user waiting, from an empty cache of kernels."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.reporting import QUICK, cpu_time_s, heading, least_in_turns, report
from retrigger.simulation.archive import write_pass
from retrigger.simulation.scenario import plan_pass


def python_s(*arguments: object) -> float:
    command = [sys.executable, *map(str, arguments)]
    return cpu_time_s(partial(subprocess.run, command, check=True, capture_output=True))


def main() -> None:
    heading("Start-up: processor time")
    retrigger_s = partial(python_s, "-m", "retrigger")
    timers = partial(python_s, "-c", "pass"), partial(retrigger_s, "--help")
    bare_s, help_s = least_in_turns(*timers, rounds=3)
    report("retrigger --help", f"{help_s:.2f} s", f"bare Python {bare_s:.2f} s")

    with tempfile.TemporaryDirectory() as scratch:
        write_pass(plan_pass(seed=7, duration_s=200), Path(scratch, "pass"))
        if not QUICK:
            os.environ["NUMBA_CACHE_DIR"] = os.environ["XDG_CACHE_HOME"] = f"{scratch}/kernels"
        report("retrigger compile, which `make install` runs", f"{retrigger_s('compile'):.0f} s")
        run_s = partial(retrigger_s, "run", f"{scratch}/pass", "--out", f"{scratch}/run")
        first_s, second_s = run_s(), run_s()
        imports_s = partial(python_s, "-c", "import numba, scipy.special")
        least_s, baseline_s = least_in_turns(run_s, imports_s, rounds=5)
    beside = f"the second takes {second_s:.2f} s (target 2 x)"
    report("The first run after that", f"{first_s:.2f} s", beside, first_s < 2 * second_s)
    beside = (
        f"{least_s / baseline_s:.1f} x importing Numba and SciPy, {baseline_s:.2f} s (target 2 x)"
    )
    report("retrigger run on a 200 s pass", f"{least_s:.2f} s", beside, least_s < 2 * baseline_s)


if __name__ == "__main__":
    main()
