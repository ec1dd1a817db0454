"""How long the command line keeps its user waiting."""

import subprocess
import sys
import tempfile
from functools import partial

from benchmarks.reporting import best_time_s, heading, report, test_data


def python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def main() -> None:
    heading("Start-up")
    bare_s = best_time_s(partial(python, "-c", "pass"))
    help_s = best_time_s(partial(python, "-m", "retrigger", "--help"))
    beside = f"bare Python {bare_s:.2f} s (target 0.5 s)"
    report("retrigger --help", f"{help_s:.2f} s", beside, help_s < 0.5)

    data = test_data() / "eclairs"
    options = ["--mask", data / "C3A2S_CODEDMASK_UGTS_v3_47.fits"]
    options += ["--catalogue", data / "sample-catalogue.csv"]
    imports_s = best_time_s(partial(python, "-c", "import numba, pydantic"))
    with tempfile.TemporaryDirectory() as out:
        run = partial(python, "-m", "retrigger", "run", data / "sample", "--out", out, *options)
        run()  # compiles, if nothing has yet
        run_s = best_time_s(run)
    beside = f"importing Numba {imports_s:.2f} s (target 5 s)"
    report("retrigger run on a 330 s pass, after first use", f"{run_s:.2f} s", beside, run_s < 5)


if __name__ == "__main__":
    main()
