"""Why an attempt at a job ended early: it crashed, or something that it needs went away."""

import errno
import signal
from typing import NamedTuple

import psycopg

OVERRUN_STATUS = 124
"""The exit status of a process whose job passed its time limit, as with timeout(1)."""

# A process receives these for what it does itself. Any other signal is sent by someone else.
_OWN_SIGNALS = {
    signal.SIGABRT,
    signal.SIGBUS,
    signal.SIGFPE,
    signal.SIGILL,
    signal.SIGSEGV,
    signal.SIGSYS,
    signal.SIGTRAP,
    signal.SIGXCPU,
    signal.SIGXFSZ,
}
# PostgreSQL's codes for: connection lost, server stopping or starting, no connection free, and
# read-only, which is what a primary becomes in a failover.
_DATABASE_AWAY = ("08", "57P0", "53300", "25006")
_VOLUME_AWAY = {errno.ESTALE, errno.ENOTCONN, errno.EHOSTDOWN}


class Fault(NamedTuple):
    """What ended an attempt. A crash is the job's own doing, and anything else an interruption."""

    cause: str
    is_crash: bool


SILENCE = Fault("its worker fell silent", is_crash=False)


def fault_of_exception(failure: BaseException) -> Fault:
    """What an exception from a handler means, judged by all that led to it."""
    link: BaseException | None = failure
    while link is not None:
        if _is_database_away(link):
            return Fault("the database went away", is_crash=False)
        if isinstance(link, OSError) and link.errno in _VOLUME_AWAY:
            return Fault("the data volume went away", is_crash=False)
        link = link.__cause__ or link.__context__
    summary = str(failure).partition("\n")[0][:300]
    return Fault(f"{type(failure).__name__}: {summary}", is_crash=True)


def _is_database_away(failure: BaseException) -> bool:
    if not isinstance(failure, psycopg.Error):
        return False
    if failure.sqlstate is None:  # the server gave no answer at all
        return isinstance(failure, psycopg.OperationalError)
    return failure.sqlstate.startswith(_DATABASE_AWAY)


def fault_of_exit(status: int, memory_ran_out: bool) -> Fault:
    """What the end of a job's process means. A negative status is the signal that ended it."""
    if status == OVERRUN_STATUS:
        return Fault("it took longer than RETRIGGER_JOB_TIMEOUT_S", is_crash=True)
    if status == -signal.SIGKILL and memory_ran_out:
        return Fault("it ran out of memory", is_crash=True)
    if -status in _OWN_SIGNALS:
        return Fault(f"its process crashed with {signal.Signals(-status).name}", is_crash=True)
    if status < 0:
        return Fault("its process was stopped from outside", is_crash=False)
    return Fault(f"its process exited with status {status}", is_crash=True)
