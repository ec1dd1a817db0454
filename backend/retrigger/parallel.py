"""Independent pieces of work, shared among processes: what `--jobs` does.

The workers are forked, so they begin with the caller's data and compiled kernels, and only the
results are sent between processes. Those come back in order, so that nothing which is made from
them can depend on the number of jobs.
"""

import contextvars
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, TypeVar

from retrigger.errors import InputError, RetriggerError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Results wait in memory for their turn, so only this many for each worker are asked for ahead.
_AHEAD = 4
_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")

_task: Callable[[int], Any]
"""In a worker: does the item of that index."""


def available_cores() -> int:
    """Those that this process may use, which in a container can be far fewer than the machine's."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = map(int, _CPU_QUOTA.read_text().split())
    except (OSError, ValueError):  # no such file, or no limit
        return cores or 1
    return min(cores or 1, -(-quota // period))


def job_count(jobs: int | None) -> int:
    """None means one for each core."""
    if jobs is not None and jobs < 1:
        raise InputError("jobs", f"{jobs} is too few", "Give 1 or more, or none for every core.")
    # Elsewhere than on Linux, system libraries may crash in a forked process.
    can_fork = sys.platform == "linux" and not multiprocessing.current_process().daemon
    return (jobs or available_cores()) if can_fork else 1


def in_parallel(
    work: Callable[[Item], Result], items: Sequence[Item], jobs: int | None
) -> Iterator[Result]:
    """As `map(work, items)`. `work` may be any callable, but what it changes is lost."""
    workers = min(job_count(jobs), len(items))
    if workers <= 1:
        yield from map(work, items)
        return
    pool = ProcessPoolExecutor(
        workers,
        multiprocessing.get_context("fork"),
        initializer=_start_worker,
        initargs=(lambda index: work(items[index]), os.getpid()),
    )
    asked: deque[Future[Result]] = deque()
    try:
        for index in range(len(items)):
            asked.append(pool.submit(_run_task, index))
            if len(asked) > _AHEAD * workers:
                yield asked.popleft().result()
        while asked:
            yield asked.popleft().result()
    except BrokenProcessPool:
        raise RetriggerError(
            f"One of the {workers} worker processes was killed, most likely for lack of memory. "
            "Try again with fewer: --jobs 1."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def one_ahead(items: Iterable[Item], jobs: int | None) -> Generator[Item, None, None]:
    """The same items. Given a second core, a thread makes the next while this one is used.

    That gains only where both release the interpreter's lock, as files and `nogil` kernels do.
    """
    if job_count(jobs) == 1:
        yield from items
        return
    source, end, context = iter(items), object(), contextvars.copy_context()

    def make_next() -> Any:
        return context.run(next, source, end)

    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(make_next)
        while (item := coming.result()) is not end:
            coming = thread.submit(make_next)
            yield item


def _start_worker(task: Callable[[int], Any], parent: int) -> None:
    global _task
    _task = task
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it at once, with no traceback
    threading.Thread(target=_end_with_parent, args=(parent,), daemon=True).start()


def _end_with_parent(parent: int) -> None:
    """A parent that is killed outright would otherwise leave its workers waiting for ever."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def _run_task(index: int) -> Any:
    return _task(index)
