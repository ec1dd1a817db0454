"""Timing and printing shared by the benchmarks."""

import os
import platform
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

QUICK = "--quick" in sys.argv
"""A smoke run, whose figures mean little."""


def hardware() -> str:
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    model = next((line.split(":")[1].strip() for line in lines if "model name" in line), None)
    cpu = model or platform.processor()
    target = ", held to AVX2" if os.environ.get("NUMBA_CPU_NAME") == "haswell" else ""
    load = f"load {os.getloadavg()[0]:.1f}"
    return f"{cpu}{target}, {os.cpu_count()} cores, {load}, Python {platform.python_version()}"


def heading(title: str) -> None:
    print(f"\n{title}{' (quick)' if QUICK else ''}\n{hardware()}", flush=True)


def report(label: str, figure: str, beside: str = "", met: bool | None = None) -> None:
    """One figure, beside its baseline or target, and whether the target was met."""
    verdict = {True: "met", False: "MISSED", None: ""}[None if met is None else bool(met)]
    print(f"  {label:<52} {figure:>16}  {beside:<44} {verdict}".rstrip(), flush=True)


def best_time_s(work: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of several runs, which is the one least disturbed."""
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start)
    return min(times_s)


def cpu_time_s(work: Callable[[], object]) -> float:
    """Of this process and those that it waited for. Other users of the machine disturb it least."""

    def used_s() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    start_s = used_s()
    work()
    return used_s() - start_s


def least_in_turns(*timers: Callable[[], float], rounds: int) -> list[float]:
    """The least time of each. They take turns, so a change in the machine's pace touches all."""
    return [min(each) for each in zip(*([t() for t in timers] for _ in range(rounds)), strict=True)]


def test_data() -> Path:
    folder = os.environ.get("RETRIGGER_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        sys.exit("This benchmark needs the test data: point RETRIGGER_TEST_DATA at them.")
    return Path(folder)
