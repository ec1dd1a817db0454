"""Giving this process a PostgreSQL and a Redis: those configured, else ones of its own."""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sqlalchemy.exc import OperationalError

from retrigger.errors import InputError, RetriggerError
from retrigger.server.postgres import prepare_postgres, socket_url
from retrigger.server.process import Process
from retrigger.server.programs import redis_server
from retrigger.services.jobs import broker
from retrigger.settings import PREFIX, configure, get_settings
from retrigger.store import database

_MAX_TEMPORARY_PATH = 50  # a socket's whole path may have about 100 bytes
_RUNTIME_PREFIX = "retrigger-run-"


def _try_lock(folder: Path, cleanup: ExitStack) -> bool:
    """The kernel drops the lock with its holder, so it is never stale."""
    descriptor = os.open(folder, os.O_RDONLY)
    cleanup.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _create_runtime_dir(data_dir: Path, cleanup: ExitStack) -> Path:
    """A short path for the sockets, to which `run` in the data folder points."""
    link = data_dir / "run"
    if link.is_symlink():  # left by a start that was killed
        if link.readlink().name.startswith(_RUNTIME_PREFIX) and not _is_locked(link):
            shutil.rmtree(link.readlink(), ignore_errors=True)
        link.unlink()
    parent = tempfile.gettempdir()
    usable = len(parent) < _MAX_TEMPORARY_PATH and parent.replace("/", "").isalnum()
    parent = parent if usable and os.geteuid() != 0 else "/tmp"
    folder = Path(tempfile.mkdtemp(prefix=_RUNTIME_PREFIX, dir=parent))
    cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
    _try_lock(folder, cleanup)  # which also keeps systemd's cleaner away
    folder.chmod(0o711)  # each socket is in a private folder below
    link.symlink_to(folder)
    cleanup.callback(link.unlink, missing_ok=True)
    return folder


def _is_locked(folder: Path) -> bool:
    with ExitStack() as probe:
        return folder.is_dir() and not _try_lock(folder, probe)


def _prepare_redis(data_dir: Path, runtime_dir: Path) -> Process:
    home = runtime_dir / "redis"
    home.mkdir(mode=0o700)
    server = redis_server()
    only_a_socket = ["--port", "0", "--unixsocket", str(home / "socket")]
    options = [*only_a_socket, "--save", "", "--dir", str(home)]
    log = data_dir / "logs" / "redis.log"
    return Process("Redis", [server.path, *options], log, build=str(server))


def _point_at(runtime_dir: Path, cleanup: ExitStack) -> None:
    """Use the embedded servers for whatever is not configured, until the cleanup."""
    cleanup.callback(get_settings.cache_clear)
    for name, url in (
        ("database_url", socket_url(runtime_dir)),
        ("broker_url", f"redis+socket://{runtime_dir}/redis/socket"),
    ):
        if getattr(get_settings(), name) is None:
            configure(**{name: url})
            cleanup.callback(os.environ.pop, PREFIX + name.upper(), None)


def _require_database() -> None:
    try:
        database.get_engine().connect().close()
    except OperationalError as failure:
        cause = str(failure.orig).partition("\n")[0]
        raise InputError(
            "PostgreSQL", cause, "Check RETRIGGER_DATABASE_URL and that the server is running."
        ) from None


@contextmanager
def backing_services() -> Iterator[dict[str, Process]]:
    """Start whichever of the two servers is not configured, and stop them afterwards."""
    settings, started = get_settings(), {}
    data_dir = settings.data_dir
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    with ExitStack() as cleanup:
        if settings.database_url is None or settings.broker_url is None:
            if not _try_lock(data_dir, cleanup):
                raise RetriggerError(
                    f"Retrigger is already running on {data_dir}. "
                    "Stop it, or choose another --data-dir."
                )
            runtime_dir = _create_runtime_dir(data_dir, cleanup)
            _point_at(runtime_dir, cleanup)
            if settings.broker_url is None:
                started["redis"] = _prepare_redis(data_dir, runtime_dir)
            if settings.database_url is None:
                started["postgres"] = prepare_postgres(data_dir, runtime_dir, cleanup)
        for name, process in started.items():
            cleanup.callback(process.stop)
            process.start()
            process.wait_until(broker.is_reachable if name == "redis" else database.is_reachable)
        cleanup.callback(database.get_engine().dispose)
        _require_database()
        yield started


def served_url() -> str:
    """Where users reach the service, as far as a command on the server can tell."""
    settings = get_settings()
    noted = settings.data_dir / "run" / "url"
    return settings.public_url or (noted.read_text() if noted.exists() else "http://127.0.0.1:8000")


@contextmanager
def joined_installation(*, may_start: bool, may_create: bool = False) -> Iterator[None]:
    """Reach an installation's database: as configured, as being served, or started for now."""
    settings = get_settings()
    link = settings.data_dir / "run"
    with ExitStack() as cleanup:
        # Both, since a copy of a folder that is being served still links to the original's sockets.
        if _is_locked(link) and _is_locked(settings.data_dir):
            _point_at(link.readlink(), cleanup)
        elif settings.database_url is None:
            exists = (settings.data_dir / "postgres").exists()
            if not (may_start and (exists or may_create)):
                raise RetriggerError(
                    f"No installation {'is running' if exists else 'was found'} in "
                    f"{settings.data_dir}. Start `retrigger serve` there, give another "
                    "--data-dir, or set RETRIGGER_DATABASE_URL and RETRIGGER_BROKER_URL."
                )
            cleanup.enter_context(backing_services())
        _require_database()
        if not may_create and not settings.files_dir.is_dir():
            raise InputError(
                settings.data_dir,
                "It does not hold the installation's files",
                "Mount the shared data volume there, or give its place with --data-dir.",
            )
        yield
