"""Ends a worker that no longer hears its wake-up calls, so that it can be started again.

It relies on nothing in Celery, whose own loop may be what is stuck.
"""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import c_bool
from multiprocessing import RawValue
from threading import Event, Thread

from retrigger.services.jobs import broker

PERIOD_S = 1.0

logger = logging.getLogger(__name__)
_pool_was_awake = RawValue(c_bool, False)  # shared with the forked processes


@contextmanager
def awake() -> Iterator[None]:
    """In a pool process: keep the watchdog quiet for as long as the block runs."""
    finished = Event()

    def keep_signing() -> None:
        while not finished.wait(PERIOD_S):
            _pool_was_awake.value = True

    _pool_was_awake.value = True
    Thread(target=keep_signing, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def watch(patience_s: float) -> None:
    """In the main process: exit once Redis has answered, and the pool slept, for this long."""
    silence_s = 0.0  # counted, since a clock would run on while the machine is paused
    while silence_s < patience_s:
        _pool_was_awake.value = False
        time.sleep(PERIOD_S)
        is_excused = _pool_was_awake.value or not broker.is_reachable()
        silence_s = 0.0 if is_excused else silence_s + PERIOD_S
    logger.error(
        "No wake-up call reached this worker's processes for %.0f s, although Redis answers. "
        "The worker stops and must be started again; no work is lost.",
        silence_s,
    )
    os._exit(1)
