"""A child process that can be restarted and never outlives its parent."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from retrigger.errors import RetriggerError

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


@dataclass(frozen=True)
class Account:
    """The user and group that a child runs as."""

    user_id: int
    group_id: int


@dataclass
class Process:
    """A command, how to stop it, and the child that runs it once started."""

    name: str
    command: Sequence[str | Path | int]
    log: Path | None
    stop_signal: signal.Signals = signal.SIGTERM
    grace_s: float = 10.0
    account: Account | None = None
    descriptors: Sequence[int] = ()
    environment: dict[str, str] | None = None
    build: str | None = None  # which one of a server, for the operator
    child: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self.child, f"{self.name} has not been started"
        return self.child.pid

    @property
    def is_running(self) -> bool:
        return self.child is not None and self.child.poll() is None

    def start(self) -> None:
        if self.log:
            self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") if self.log else nullcontext() as log:
            self.child = subprocess.Popen(
                [str(part) for part in self.command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                env=self.environment,
                pass_fds=self.descriptors,
                # Ctrl-C reaches only the parent, which sets the order. A session of its own
                # would do that too, but Linux would then ignore the workers' lower priority.
                process_group=0,
                preexec_fn=self._end_with_parent,
                user=self.account.user_id if self.account else None,
                group=self.account.group_id if self.account else None,
                extra_groups=[] if self.account else None,
            )

    def _end_with_parent(self) -> None:
        if _prctl:
            _prctl(_PR_SET_PDEATHSIG, int(self.stop_signal))

    def run(self) -> None:
        """Run to the end, which must be a success."""
        self.start()
        assert self.child
        try:
            if self.child.wait():
                raise self.failure("failed")
        finally:
            self.stop()

    def wait_until(self, ready: Callable[[], object], timeout_s: float = 180.0) -> None:
        deadline = time.monotonic() + timeout_s
        while not ready():
            if not self.is_running:
                raise self.failure("stopped")
            if time.monotonic() > deadline:
                raise self.failure(f"was not ready after {timeout_s:.0f} s")
            time.sleep(0.05)

    def failure(self, what_happened: str) -> RetriggerError:
        if self.log is None:
            return RetriggerError(f"{self.name} {what_happened}.")
        with self.log.open("rb") as log:
            log.seek(max(0, self.log.stat().st_size - 1500))
            ending = "\n".join(log.read().decode(errors="replace").splitlines()[-8:])
        return RetriggerError(f"{self.name} {what_happened}. {self.log} ends:\n{ending}")

    def stop(self) -> None:
        """Ask it to stop; after the grace period, kill it and all that it started."""
        if self.child is None or not self.is_running:
            return
        family = psutil.Process(self.pid).children(recursive=True)
        self.child.send_signal(self.stop_signal)
        try:
            self.child.wait(self.grace_s)
        except subprocess.TimeoutExpired:
            os.killpg(self.pid, signal.SIGKILL)
            self.child.wait()
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
