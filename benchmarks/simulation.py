"""The speed of both simulators."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.reporting import QUICK, best_time_s, heading, report
from retrigger.instrument.builtin import eclairs
from retrigger.parameters.fields import CYCLE_S
from retrigger.parameters.model import strips_of
from retrigger.simulation.archive import EVENTS, write_pass
from retrigger.simulation.mission import open_mission, plan_mission
from retrigger.simulation.poisson import draw_poisson
from retrigger.simulation.scenario import plan_pass

EVENT_BYTES = 15


def main() -> None:
    heading("Simulators")
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        write_pass(plan_pass(duration_s=60 if QUICK else 8800), Path(folder))
        elapsed_s = time.perf_counter() - start
        events = (Path(folder) / EVENTS).stat().st_size / EVENT_BYTES
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    report(f"Ray-tracing a pass of {events / 1e6:.1f} million events", f"{elapsed_s:.1f} s")
    report("Peak memory", f"{peak_mb:.0f} MB", f"the file is {events * EVENT_BYTES / 1e6:.0f} MB")

    means, rng = np.full((32, 80, 80), 14.3, np.float32), np.random.default_rng(0)
    ours_ns = best_time_s(lambda: draw_poisson(means, 0), 10) / means.size * 1e9
    numpy_ns = best_time_s(lambda: rng.poisson(means), 10) / means.size * 1e9
    report("One Poisson count", f"{ours_ns:.1f} ns", f"NumPy: {numpy_ns:.0f} ns")

    mission = open_mission(plan_mission(days=0.5 if QUICK else 5), eclairs())
    strips, exposure_s = strips_of((4, 120)), np.full(32, CYCLE_S)
    blocks = [
        (index, first)
        for index, pointing in enumerate(mission.pointings)
        for first in range(0, pointing.cycles - 31, 32)
    ]

    def draw_all() -> None:
        for index, first in blocks:
            mission.shadowgrams(index, first, exposure_s, strips)

    cycle_ms = best_time_s(draw_all, 2) / (32 * len(blocks)) * 1e3
    report(
        "One cycle of a mission, one strip", f"{cycle_ms:.3f} ms", "target 0.2 ms", cycle_ms < 0.2
    )


if __name__ == "__main__":
    main()
