"""How fast photons are prepared, and in how much memory: `python -m benchmarks.prepare`.

The files are synthetic, in the archive's layout and in the page cache. Each preparation runs in
a process of its own, after a small one that loads the compiled code. Memory includes the
interpreter and every import.
"""

import gzip
import multiprocessing
import shutil
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from astropy.io import fits

from benchmarks.reporting import QUICK, heading, report
from retrigger.dumps.prepare import prepare_dump
from tests.support.small_pass import START, STATES, SmallPass, Table

EVENTS = 3_000_000 if QUICK else 35_000_000
RATE_PER_S = 4500
TARGET_EVENTS_PER_S = 20e6
TARGET_MEGABYTES = 600


def synthetic_events() -> Table:
    """20 microsecond ticks, 1.5% of them stepping back, and 16% of the rows flagged."""
    random = np.random.default_rng(7)
    ticks = np.cumsum(random.exponential(50_000 / RATE_PER_S, EVENTS)).astype(np.int64)
    ticks[random.integers(9, EVENTS, EVENTS // 10)] -= 2
    channels = random.integers(13, 1180, EVENTS, np.uint16)
    columns = {
        "TIME": START + ticks / 50_000,
        "JDET": random.integers(0, 80, EVENTS, np.uint8),
        "IDET": random.integers(0, 80, EVENTS, np.uint8),
        "PHA": channels,
        "PI": channels,
        "FLAG": np.uint8(32) * (random.integers(0, 100, EVENTS, np.uint8) < 16),
    }
    table = Table("ECL-EVT-CAL", columns)
    table.header["TSTOP"] = START + EVENTS / RATE_PER_S
    return table


def write_pass(folder: Path, parts: list[Table]) -> None:
    files, clock = SmallPass(), np.arange(EVENTS / RATE_PER_S + 1)
    del files["events"]
    files.update({f"events{number}": [part] for number, part in enumerate(parts)})
    for state in STATES:
        files.set_state(state, [(0, clock[-1])])
    for table in (files.attitude, files.orbit):
        first = table.take(np.zeros(len(clock), int))
        table.columns = first.columns | {"TIME": START + clock}
    files.write(folder)


def private_megabytes() -> float:
    memory = psutil.Process().memory_info()
    return (memory.rss - getattr(memory, "shared", 0)) / 1e6


def measure(folder: Path, repeats: int) -> tuple[float, float, float]:
    """Processor seconds and elapsed seconds of the best try, and the peak of private memory."""
    with tempfile.TemporaryDirectory(dir=folder.parent) as name:
        scratch, peak, done = Path(name), [0.0], threading.Event()
        prepare_dump([SmallPass().write(scratch / "small")], None, scratch / "warm")

        def watch() -> None:
            while not done.wait(0.02):
                peak[0] = max(peak[0], private_megabytes())

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        tries = []
        for _ in range(repeats):
            processor, elapsed = time.thread_time(), time.perf_counter()
            prepare_dump([folder], None, scratch / "dump")
            tries.append((time.thread_time() - processor, time.perf_counter() - elapsed))
            shutil.rmtree(scratch / "dump")
        done.set()
        watcher.join()
    return *min(tries), max(peak[0], private_megabytes())


def baseline_seconds(path: Path) -> float:
    """Astropy and histogramdd: from the same file to counts by cycle, energy band and pixel."""
    started = time.thread_time()
    rows = fits.getdata(path, "ECL-EVT-CAL")
    kept = rows["FLAG"] == 0
    sample = [rows[name][kept] for name in ("TIME", "PI", "IDET", "JDET")]
    cycles = START + np.arange(0, EVENTS / RATE_PER_S + 20.48, 20.48)
    np.histogramdd(sample, [cycles, [13, 141, 381, 941], np.arange(81), np.arange(81)])
    return time.thread_time() - started


def main() -> None:
    heading(f"Preparing {EVENTS / 1e6:g} million events")
    events, third = synthetic_events(), EVENTS // 3
    cases = {
        "uncompressed": lambda: [events],
        "three overlapping files": lambda: [
            events.take(slice(part * third, (part + 1) * third + third // 4)) for part in range(3)
        ],
        "shuffled": lambda: [events.take(np.random.default_rng(8).permutation(EVENTS))],
        "gzipped": lambda: [events],
    }
    for case, parts in cases.items():
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name) / "pass"
            write_pass(folder, parts())
            path = folder / "events0.fits"
            if case == "gzipped":
                with path.open("rb") as plain, gzip.open(f"{path}.gz", "wb", 1) as packed:
                    shutil.copyfileobj(plain, packed)
                path.unlink()
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                repeats = 3 if case == "uncompressed" else 1
                processor_s, elapsed_s, megabytes = pool.apply(measure, (folder, repeats))
            speed = f"{EVENTS / processor_s / 1e6:.1f} M events/s"
            if case == "uncompressed":
                met = EVENTS / processor_s >= TARGET_EVENTS_PER_S
                report(f"{case}, per core", speed, "target 20 M events/s", met)
                baseline = f"astropy + histogramdd: {baseline_seconds(path):.2f} s"
                report("  processor time", f"{processor_s:.2f} s", baseline)
            else:
                report(f"{case}, per core", speed)
            report("  elapsed, with the wait for the disk", f"{elapsed_s:.2f} s")
            limit = f"target {TARGET_MEGABYTES} MB"
            report("  private memory", f"{megabytes:.0f} MB", limit, megabytes < TARGET_MEGABYTES)


if __name__ == "__main__":
    main()
