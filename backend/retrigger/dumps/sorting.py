"""Sort photons from any number of files into one sequence, in bounded memory.

Files are read in blocks whose time ranges are known beforehand. Taken in order of their first
time, all that precedes the next block's first time is final. Tidy files thus pass through once;
only when too many blocks overlap are they first sorted into runs on disk.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from retrigger.dumps.kernels import (
    SAME_TIME_SECONDS,
    Keys,
    Times,
    drop_repeats,
    sort_nearly_sorted,
)
from retrigger.trigger.observation import Photons

Batch = tuple[Times, Keys]

MEMORY_ROWS = 2**21
RUN_BLOCKS = 128


@dataclass(frozen=True)
class Block:
    first_time: float
    last_time: float
    rows: int
    load: Callable[[], Batch]


def merge_batches(batches: Sequence[Batch]) -> Batch:
    """One sorted batch in which each photon appears once."""
    time = np.concatenate([batch[0] for batch in batches])
    key = np.concatenate([batch[1] for batch in batches])
    if not sort_nearly_sorted(time, key):
        # The stable sort merges long runs in linear time; the other is faster on shuffled rows.
        shuffled = np.count_nonzero(time[1:] < time[:-1]) > len(time) // 4
        order = np.argsort(time, kind="quicksort" if shuffled else "stable")
        time, key = time[order], key[order]
        if not sort_nearly_sorted(time, key):
            order = np.lexsort((key, time))
            time, key = time[order], key[order]
    kept = drop_repeats(time, key)
    return time[:kept], key[:kept]


def sorted_batches(
    blocks: Sequence[Block], scratch: Path, progress: Callable[[float], None]
) -> Iterator[Batch]:
    """All the photons of the blocks, in order."""
    done = 0.0
    if _most_rows_open(blocks) > MEMORY_ROWS:
        done = 0.5
        blocks = _sort_into_runs(blocks, scratch, lambda fraction: progress(fraction / 2))
    blocks = sorted(blocks, key=lambda block: block.first_time)
    horizons = [block.first_time - 2 * SAME_TIME_SECONDS for block in blocks[1:]] + [np.inf]
    waiting: list[Batch] = []
    credit = 0
    for number, (block, horizon) in enumerate(zip(blocks, horizons, strict=False), start=1):
        waiting.append(block.load())
        credit += block.rows
        # Sorting again only when the new rows outnumber those held back keeps the work linear.
        if credit >= 0 or number == len(blocks):
            time, key = merge_batches(waiting)
            final = int(np.searchsorted(time, horizon))
            yield time[:final], key[:final]
            waiting, credit = [(time[final:], key[final:])], final - len(time)
        progress(done + (1 - done) * number / len(blocks))


def _most_rows_open(blocks: Sequence[Block]) -> int:
    edges = [block.first_time for block in blocks] + [block.last_time for block in blocks]
    rows = np.array([block.rows for block in blocks], dtype=np.int64)
    changes = np.concatenate([rows, -rows])[np.argsort(edges, kind="stable")]
    return int(np.cumsum(changes).max(initial=0))


def _sort_into_runs(
    blocks: Sequence[Block], scratch: Path, progress: Callable[[float], None]
) -> list[Block]:
    path = scratch / "sorted-runs"
    pieces: list[Block] = []
    waiting: list[Batch] = []
    with path.open("xb") as runs:
        for number, block in enumerate(blocks, start=1):
            waiting.append(block.load())
            progress(number / len(blocks))
            if sum(len(time) for time, _ in waiting) < MEMORY_ROWS and number < len(blocks):
                continue
            time, key = merge_batches(waiting)
            waiting = []
            step = MEMORY_ROWS // RUN_BLOCKS
            for start in range(0, len(time), step):
                piece = time[start : start + step]
                load = partial(_load_piece, path, runs.tell(), len(piece))
                pieces.append(Block(float(piece[0]), float(piece[-1]), len(piece), load))
                runs.write(piece.data)
                runs.write(key[start : start + step].data)
    return pieces


def _load_piece(path: Path, offset: int, rows: int) -> Batch:
    with path.open("rb") as runs:
        runs.seek(offset)
        return np.fromfile(runs, np.float64, rows), np.fromfile(runs, np.uint32, rows)


def to_photons(batch: Batch) -> Photons:
    time, key = batch
    return Photons(time, (key >> 16).astype(np.uint16), key.astype(np.uint16))


def merge_photons(parts: Sequence[Photons]) -> Photons:
    """The photons of several dumps, in order, with those that they share counted once."""
    batches = [(part.time, part.pixel.astype(np.uint32) << 16 | part.energy) for part in parts]
    return to_photons(merge_batches(batches))
