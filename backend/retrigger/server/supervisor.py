"""`retrigger serve`: start everything, keep it running, stop it all on a signal."""

import os
import shutil
import signal
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from retrigger.server.stack import Stack, application, listen, migrated_services
from retrigger.services.accounts.credentials import create_link
from retrigger.services.accounts.users import ensure_user
from retrigger.services.demo import seed_demo
from retrigger.services.jobs import broker
from retrigger.settings import configure, get_settings
from retrigger.store.accounts.models import Role
from retrigger.store.accounts.queries import active_admins
from retrigger.store.database import transaction

MAX_LOG_BYTES = 50 * 2**20
MAX_RESTARTS_A_MINUTE = 10
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def serve(host: str, port: int, worker_count: int, demo: bool) -> None:
    for number in _STOP_SIGNALS:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, _interrupt_once)
    configure(allowed_hosts=f"{get_settings().allowed_hosts},{host}")
    with suppress(KeyboardInterrupt), listen(host, port) as listener:
        print(f"Starting Retrigger on {get_settings().data_dir} ...", flush=True)
        with migrated_services() as services:
            broker.require_reachable()
            for server in services.values():
                print(f"{server.name} is {server.build}.", flush=True)
            with application(services, listener, worker_count) as stack:
                if services:  # for the links that `retrigger admin` prints
                    (stack.data_dir / "run" / "url").write_text(stack.url)
                print(_welcome(get_settings().public_url or stack.url, demo), flush=True)
                _supervise(stack)


def _interrupt_once(*_: object) -> None:
    """A second Ctrl-C must not cut the orderly stop short."""
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def _welcome(url: str, demo: bool) -> str:
    """Make the first users, and a one-time link for as long as they have no password."""
    lines = []
    with transaction() as session:
        admins = active_admins(session) or [ensure_user(session, "admin", Role.ADMIN)]
        if not any(admin.has_password for admin in admins):
            link = create_link(session, admins[0], url)
            lines += [f"Log in as {admins[0].name} with this link, which works once:", f"  {link}"]
        if demo:
            seed_demo(session, admins[0])
            approver = ensure_user(session, "approver", Role.APPROVER)
            if approver.active and not approver.has_password:
                lines += [
                    "A telecommand needs a second person. Be its approver in a private window:",
                    f"  {create_link(session, approver, url)}",
                ]
    return "\n".join([*lines, f"Retrigger is ready at {url} (Ctrl-C stops it)."])


def _supervise(stack: Stack) -> None:
    restarts: dict[str, list[float]] = defaultdict(list)
    while True:
        time.sleep(0.5)
        for name, process in stack.processes.items():
            if process.log:
                _rotate(process.log)
            if process.is_running:
                continue
            now = time.monotonic()
            restarts[name] = [then for then in restarts[name] if now - then < 60] + [now]
            if len(restarts[name]) > MAX_RESTARTS_A_MINUTE:
                raise process.failure("keeps stopping")
            print(f"{process.name} stopped and is being restarted.", file=sys.stderr, flush=True)
            time.sleep(0.25 * (len(restarts[name]) - 1))
            process.start()


def _rotate(log: Path) -> None:
    """Copy and truncate, since the process keeps the file open."""
    with suppress(OSError):
        if log.stat().st_size > MAX_LOG_BYTES:
            shutil.copyfile(log, log.with_suffix(".log.1"))
            os.truncate(log, 0)
