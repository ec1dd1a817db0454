"""Thresholds tuned on 6 simulated hours, against the false alerts of 20 fresh simulated days.

The fresh days are pointings taken evenly from a simulated year, so they hold seasons and crowded
fields that the 6 hours never saw. `--keep DIR` stores the searches there and resumes from them.
"""

import pickle
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.reporting import QUICK, heading, report
from retrigger.errors import RetriggerError
from retrigger.instrument.builtin import eclairs
from retrigger.instrument.clock import DAY_S
from retrigger.observation.intervals import Intervals
from retrigger.parameters.presets import PRESETS
from retrigger.search.replay import Search
from retrigger.search.results import Results
from retrigger.simulation.mission import Mission, open_mission, plan_mission
from retrigger.tuning.false_alerts.rates import counted_rate
from retrigger.tuning.pooling import pool
from retrigger.tuning.recommend.recommendation import recommend
from retrigger.tuning.retuning import retune
from retrigger.tuning.run_pool import RunData

PARAMETERS = PRESETS["paper"].replace(rate_trigger={"enabled": False})
TUNING_DAYS, FRESH_DAYS, BUDGET = (0.05, 0.15, 30.0) if QUICK else (0.25, 20, 1.0)
KEEP = Path(sys.argv[sys.argv.index("--keep") + 1]) if "--keep" in sys.argv else None


def search_pointing(mission: Mission, index: int) -> Results:
    kept = KEEP / f"{mission.content_hash[:12]}-{index}.pickle" if KEEP else None
    if kept and kept.exists():
        return pickle.loads(kept.read_bytes())
    search = Search(open_mission(mission, eclairs()), PARAMETERS, mission.sky)
    chunks = [chunk for chunk in search.chunks(1 << 20) if chunk.pointing == index]
    results = replace(Results.join(map(search.process, chunks)), skies=())
    if kept:
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_bytes(pickle.dumps(results))
    return results


def simulate(mission: Mission) -> RunData:
    with ProcessPoolExecutor() as workers:
        parts = workers.map(partial(search_pointing, mission), range(len(mission.pointings)))
        results = Results.join(parts)
    good_time = Intervals([pointing[:2] for pointing in mission.pointings])
    return RunData("simulated", PARAMETERS, eclairs(), results, good_time, simulated=True)


def fresh_mission() -> Mission:
    year = plan_mission(days=365, seed=2)
    for count in range(1, len(year.pointings)):
        indices = np.linspace(0, len(year.pointings), count, endpoint=False).astype(int)
        chosen = [year.pointings[index] for index in indices]
        if sum(stop - start for start, stop, *_ in chosen) >= FRESH_DAYS * DAY_S:
            break
    return year.replace(pointings=chosen)


def stretches(run: RunData) -> list[Intervals]:
    """Consecutive spans, each with as much good time as the tuning sample."""
    good = run.good_time
    elapsed_s = np.append(0, np.cumsum(good.stops - good.starts))
    marks_s = np.arange(0, elapsed_s[-1], TUNING_DAYS * DAY_S)
    index = np.searchsorted(elapsed_s, marks_s, side="right") - 1
    edges = good.starts[index] + marks_s - elapsed_s[index]
    return [Intervals(edges[n : n + 2]) for n in range(len(edges) - 1)]


def repeat_on_stretches(fresh: RunData) -> None:
    """One sample can be lucky: tune on each stretch of the fresh days, and count on the rest."""
    rates, covered, spans = [], 0, stretches(fresh)
    for span in spans:
        try:
            chosen = recommend(pool([fresh.without(~span)]), PARAMETERS, BUDGET)
        except RetriggerError:
            continue
        rest = fresh.without(span)
        rates.append(len(retune(rest, chosen.parameters)) * DAY_S / rest.results.live_s)
        covered += chosen.rate.low <= rates[-1] <= chosen.rate.high
    ratios = np.array(rates) / BUDGET
    within = np.count_nonzero((ratios >= 1 / 3) & (ratios <= 3))
    spread = "{:.2f}, {:.2f}, {:.2f}".format(*np.percentile(rates, [0, 50, 100]))
    report("Other samples that gave thresholds", f"{len(rates)} of {len(spans)}")
    report("  their rates on the rest: least, median, most", spread, f"budget {BUDGET:g}")
    report("  within a factor of 3", f"{within} of {len(rates)}")
    report("  inside their stated interval", f"{covered} of {len(rates)}", "nominally 90%")


def main() -> None:
    heading(f"Tuning for {BUDGET:g} false alerts a day on {24 * TUNING_DAYS:g} simulated hours")
    chosen = recommend(pool([simulate(plan_mission(TUNING_DAYS, seed=1))]), PARAMETERS, BUDGET)
    stated, levels = chosen.rate, chosen.parameters.image_trigger.snr_thresholds
    report("Thresholds", f"{np.min(levels):.2f} to {np.max(levels):.2f}")
    report("Stated rate", f"{stated.per_day:.2f}", stated.text)
    report("On the held-out quarter", "", chosen.held_out.rate.text)

    fresh = simulate(fresh_mission())
    days = fresh.results.live_s / DAY_S
    counted = counted_rate(len(retune(fresh, chosen.parameters)), days)
    per_day = counted.count / days
    report(f"Candidates in {days:.1f} fresh days", str(counted.count), counted.text)
    is_near, is_covered = BUDGET / 3 <= per_day <= 3 * BUDGET, stated.low <= per_day <= stated.high
    report("Their rate", f"{per_day:.2f}", "within a factor of 3 of the budget", is_near)
    interval = f"{stated.low:.2f} to {stated.high:.2f}"
    report("Stated interval", interval, "covers that rate", is_covered)
    repeat_on_stretches(fresh)


if __name__ == "__main__":
    main()
