"""The watched inbox: each pass that lands there is prepared and run. Its files are only read."""

import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel
from sqlalchemy.orm import Session

from retrigger.dumps.files.passes import Pass, find_passes
from retrigger.errors import InputError, RetriggerError
from retrigger.services.dumps.ingestion import ingest
from retrigger.services.jobs import queue
from retrigger.services.jobs.queue import Priority
from retrigger.services.jobs.registry import check_cancelled, job, periodic
from retrigger.services.library.catalogues import builtin_catalogue, save_catalogue
from retrigger.services.library.parameter_sets import save_parameter_set
from retrigger.services.runs.lifecycle import start_run
from retrigger.settings import get_settings
from retrigger.store.base import fetch
from retrigger.store.dumps.models import ArrivalRow, DumpRow
from retrigger.store.dumps.queries import arrivals_by_name
from retrigger.store.errors import ConflictError
from retrigger.store.library.models import CatalogueRow, ParameterSetRow
from retrigger.store.library.queries import standing_sets
from retrigger.store.telecommands.queries import current_onboard

SETTLE_S = 10
"""How long a pass's files and folders must stay unchanged."""
PATIENCE_S = 1800
"""How long a pass waits for its orbit or good time. Without attitude it waits for ever."""


class Arrival(BaseModel):
    """The job of preparing a pass from the inbox."""

    arrival_id: int


def unattended_inputs(session: Session) -> tuple[list[ParameterSetRow], CatalogueRow]:
    """The set on board, then the standing ones. They share a catalogue, to be comparable."""
    sets, onboard = list(standing_sets(session)), current_onboard(session)
    if onboard is None:
        return sets, builtin_catalogue(session)
    flown = onboard.configuration
    first = save_parameter_set(session, flown.parameters, onboard.parameters_name, author=None)
    catalogue = save_catalogue(session, flown.catalogue, onboard.catalogue_name)
    return list(dict.fromkeys([first, *sets])), catalogue


@periodic(seconds=3)
def scan_inbox(session: Session) -> None:
    inbox, arrivals = get_settings().inbox_dir, arrivals_by_name(session)
    try:
        passes = find_passes([inbox])
    except InputError as fault:
        passes = [Pass(Path(fault.source).name, (), (str(fault),))]
    for found in passes:
        with suppress(FileNotFoundError):  # renamed since it was listed
            _follow(session, arrivals.pop(found.name, None), found, inbox)
    for vanished in arrivals.values():
        if vanished.state == "waiting":
            session.delete(vanished)


def _follow(session: Session, arrival: ArrivalRow | None, found: Pass, inbox: Path) -> None:
    statuses = {str(path.relative_to(inbox)): path.stat() for path in found.paths}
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
    folders = {path.parent for path in found.paths}
    neighbours = [path for folder in folders for path in folder.iterdir() if path.is_file()]
    return any(0 <= time.time() - path.stat().st_mtime < SETTLE_S for path in neighbours)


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


def _on_failure(session: Session, payload: Arrival, reason: str) -> None:
    arrival = fetch(session, ArrivalRow, payload.arrival_id)
    arrival.state, arrival.message = "failed", reason


@job("dumps.take_pass", Arrival, on_failure=_on_failure)
def take_pass(session: Session, payload: Arrival) -> None:
    arrival = fetch(session, ArrivalRow, payload.arrival_id)
    paths = [get_settings().inbox_dir / name for name in arrival.files]
    dump = ingest(
        session, paths, name=arrival.name, author=None, progress=lambda *_: check_cancelled()
    )
    sets, catalogue = unattended_inputs(session)
    refusals = [refusal for row in sets if (refusal := _try_run(session, dump, row, catalogue))]
    started = f"Run with {', '.join(row.name for row in sets)}."
    idle = "Not run, since no parameter set is on board or standing."
    arrival.dump_id, arrival.state = dump.id, "failed" if refusals else "done"
    arrival.message = " ".join(refusals) or (started if sets else idle)


def _try_run(
    session: Session, dump: DumpRow, row: ParameterSetRow, catalogue: CatalogueRow
) -> str | None:
    """One set's refusal loses neither the dump nor the other sets' runs."""
    try:
        with session.begin_nested():
            start_run(
                session,
                parameter_set=row,
                dumps=[dump],
                catalogue=catalogue,
                author=None,
                priority=Priority.ROUTINE,
            )
    except RetriggerError as refusal:
        return f"Not run with {row.name}: {refusal}"
    return None
