"""The watched inbox: following what lands there until it has settled. Its files are only read."""

import os
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy.orm import Session

from retrigger.dumps.files.inbox import survey_inbox
from retrigger.dumps.files.listing import path_key, printable
from retrigger.dumps.files.passes import Pass
from retrigger.services.dumps.arrivals import Arrival, take_pass
from retrigger.services.jobs import queue
from retrigger.services.jobs.queue import Priority
from retrigger.services.jobs.registry import periodic
from retrigger.settings import get_settings
from retrigger.store.base import fetch
from retrigger.store.dumps.models import ArrivalRow
from retrigger.store.dumps.queries import arrivals_by_name
from retrigger.store.errors import ConflictError

SETTLE_S = 10
"""How long a pass's files and folders must stay unchanged."""
PATIENCE_S = 1800
"""How long a pass waits for its orbit or good time. Without attitude it waits for ever."""


@periodic(seconds=3)
def scan_inbox(session: Session) -> None:
    """An entry's own fault is shown beside it, and the other entries go on."""
    inbox, arrivals = get_settings().inbox_dir, arrivals_by_name(session)
    for found in survey_inbox(inbox):
        arrival = arrivals.pop(found.name, None)
        if found.fault:
            _hold(session, arrival, found.name, found.fault)
            continue
        try:
            _follow(session, arrival, found, inbox)
        except FileNotFoundError:  # renamed since it was listed
            continue
        except OSError as error:
            _hold(session, arrival, found.name, f"It cannot be read ({printable(str(error))}).")
    for vanished in arrivals.values():
        if vanished.state == "waiting":
            session.delete(vanished)


def _hold(session: Session, arrival: ArrivalRow | None, name: str, fault: str) -> None:
    """It waits for someone to mend or remove it. What has been taken already stays so."""
    if arrival is None:
        now = datetime.now(UTC)
        session.add(ArrivalRow(name=name, state="waiting", message=fault, files={}, changed_at=now))
    elif arrival.state == "waiting":
        arrival.message = fault


def _follow(session: Session, arrival: ArrivalRow | None, found: Pass, inbox: Path) -> None:
    statuses = {path_key(path.relative_to(inbox)): path.stat() for path in found.paths}
    files = {name: [status.st_size, status.st_mtime_ns] for name, status in statuses.items()}
    now = datetime.now(UTC)
    if arrival is None:
        arrival = ArrivalRow(name=found.name, state="waiting", files=files, changed_at=now)
        session.add(arrival)
    elif arrival.state == "queued":
        return
    elif any(arrival.files.get(name) != status for name, status in files.items()):
        arrival.state, arrival.changed_at = "waiting", now  # taking files away changes nothing
    if arrival.state != "waiting":
        return
    arrival.files, waited_s = files, (now - arrival.changed_at).total_seconds()
    patient = waited_s < PATIENCE_S
    if not found.usable or (found.missing and patient):
        arrival.message = f"Waiting for: {', '.join(found.missing)}"
    elif waited_s < SETTLE_S or (patient and _is_being_filled(found)):
        arrival.message = "Waiting for the files to stop changing"
    else:
        _enqueue(session, arrival)


def _is_being_filled(found: Pass) -> bool:
    """Whether a file is growing beside the pass, perhaps under the hidden name that rsync uses."""
    for folder in {path.parent for path in found.paths}:
        with suppress(OSError), os.scandir(folder) as entries:
            if any(map(_is_fresh, entries)):
                return True
    return False


def _is_fresh(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_file() and 0 <= time.time() - entry.stat().st_mtime < SETTLE_S
    except OSError:  # a link that leads nowhere, or a file that has gone
        return False


def _enqueue(session: Session, arrival: ArrivalRow) -> None:
    arrival.state, arrival.message = "queued", ""
    session.flush()
    queue.forget(session, arrival.group)
    payloads = [Arrival(arrival_id=arrival.id)]
    queue.enqueue(session, take_pass, payloads, group=arrival.group, priority=Priority.ROUTINE)


def retry_arrival(session: Session, arrival_id: int) -> ArrivalRow:
    """Take a pass again, after a failure or with other standing sets."""
    arrival = fetch(session, ArrivalRow, arrival_id, lock=True)
    if arrival.state in ("waiting", "queued"):
        raise ConflictError(f"This pass is still {arrival.state}.")
    _enqueue(session, arrival)
    return arrival
