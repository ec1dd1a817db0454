"""The API and the workers as processes, over a migrated database."""

import socket
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from sqlalchemy.exc import SQLAlchemyError

from retrigger.errors import RetriggerError
from retrigger.server.embedded import backing_services
from retrigger.server.process import Process
from retrigger.services.jobs.broker import live_workers, worker_name
from retrigger.settings import child_environment, get_settings
from retrigger.store.database import transaction
from retrigger.store.jobs import claims
from retrigger.store.schema import migrate


@dataclass(frozen=True)
class Stack:
    """A running installation: its address, its folder and its processes by name."""

    url: str
    data_dir: Path
    processes: dict[str, Process]


def listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as failure:
        cause = (failure.strerror or str(failure)).partition(" (")[0].lower()
        raise RetriggerError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another --host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _answers(host: str, port: int) -> bool:
    connection = HTTPConnection(host, port, timeout=2)
    try:
        connection.request("GET", "/healthz", headers={"Host": "localhost"})
        return connection.getresponse().status in (200, 503)
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


def _python(name: str, *arguments: str | int, descriptors: tuple[int, ...] = ()) -> Process:
    settings = get_settings()
    return Process(
        f"The {name} process",
        [sys.executable, "-m", *arguments],
        log=settings.data_dir / "logs" / f"{name}.log" if settings.log_to == "files" else None,
        grace_s=4.0,
        descriptors=descriptors,
        environment=child_environment(),
    )


@contextmanager
def running_workers(count: int) -> Iterator[Process]:
    """A Celery worker of so many processes. Jobs that its stop cuts short go back to the queue."""
    workers = _python("worker", "retrigger", "worker", "--processes", count)
    workers.start()
    try:
        name = worker_name(workers.pid)
        workers.wait_until(lambda: any(sign.name == name for sign in live_workers()))
        yield workers
    finally:
        workers.stop()
        with suppress(SQLAlchemyError), transaction() as session:
            claims.release(session, worker_name(workers.pid))


@contextmanager
def migrated_services() -> Iterator[dict[str, Process]]:
    with backing_services() as processes:
        with transaction() as session:
            migrate(session)
        get_settings().files_dir.mkdir(exist_ok=True)
        yield processes


@contextmanager
def application(
    services: dict[str, Process], listener: socket.socket, worker_count: int
) -> Iterator[Stack]:
    """Start the API and the workers, and wait until both are at work."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    processes = dict(services)
    with ExitStack() as cleanup:
        descriptor = listener.fileno()
        api = _python("api", "retrigger.server.web", descriptor, descriptors=(descriptor,))
        processes["api"] = api
        cleanup.callback(api.stop)
        api.start()
        if worker_count:
            processes["worker"] = cleanup.enter_context(running_workers(worker_count))
        api.wait_until(lambda: _answers(host, port))
        url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
        yield Stack(url, get_settings().data_dir, processes)
