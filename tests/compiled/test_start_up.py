"""A run imports only what it needs, and after `retrigger compile` it compiles nothing."""

import subprocess
import sys

RUN_AND_REPORT = """
import sys
from retrigger.cli.main import main
from retrigger.compiled import compile_listeners

compile_listeners.append(lambda: print("COMPILED"))
try:
    main()
finally:
    print("IMPORTED", *sys.modules)
"""


def test_a_run_after_compiling_waits_for_no_compiler_and_no_large_library(tmp_path):
    def command(*arguments):
        words = [sys.executable, "-c", RUN_AND_REPORT, *arguments]
        return subprocess.run(
            words, cwd=tmp_path, capture_output=True, text=True, check=True
        ).stdout

    assert "The kernels are compiled." in command("compile")
    command("simulate", "--out", "pass", "--duration", "70", "--seed", "3", "--bursts", "1")
    output = command("run", "pass", "--out", "run", "--jobs", "1")
    assert "Candidates: 1." in output
    assert "COMPILED" not in output
    imported = set(output.partition("IMPORTED")[2].split())
    assert "retrigger.search.replay" in imported
    assert not imported & {"astropy", "rich", "scipy.linalg", "scipy.special", "scipy.spatial"}
