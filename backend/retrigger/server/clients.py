"""Running pg_dump and pg_restore: a build that fits the server, connected as the service is."""

import os
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from psycopg.conninfo import make_conninfo

from retrigger.errors import RetriggerError
from retrigger.server import programs
from retrigger.server.programs import Program
from retrigger.store.database import driver_connection, get_engine, transaction


class Server(NamedTuple):
    """What a client program has to cope with."""

    major: int
    uses_tls: bool

    def advice(self) -> str:
        major = self.major
        return (
            f"Install the client programs of PostgreSQL {major} "
            f"(`apt-get install postgresql-client-{major}`, or conda-forge's "
            f"`postgresql={major}`), and put them on PATH or name their folder in "
            "RETRIGGER_PROGRAMS_DIR."
        )


def describe_server() -> Server:
    with transaction() as session:
        connection = driver_connection(session)
        return Server(connection.info.server_version // 10_000, connection.pgconn.ssl_in_use)


def _fitting(name: str, server: Server) -> Iterator[Program]:
    """A client must be as recent as its server, and the nearest version suits it best."""
    proper = sorted(programs.installed(name), key=lambda program: program.major)
    yield from (program for program in proper if program.major >= server.major)
    if server.major <= programs.WHEEL_POSTGRES:
        yield programs.wheel_postgres(name)


def dumper(server: Server) -> Program:
    for program in _fitting("pg_dump", server):
        return program
    raise RetriggerError(f"No pg_dump here is as recent as the server. {server.advice()}")


def restorer(server: Server, archive: Path) -> tuple[Program, str]:
    """A pg_restore that can read this archive, and its list of the archive's contents."""
    for program in _fitting("pg_restore", server):
        listed = _run(program, "--list", "--verbose", archive)
        if listed.returncode == 0:
            return program, listed.stdout
    raise RetriggerError(
        f"No pg_restore here both reads {archive} and is as recent as the server. It must be at "
        f"least the version that made the backup. {server.advice()}"
    )


def run_connected(program: Program, server: Server, *arguments: str | Path) -> None:
    engine = get_engine()
    _, parameters = engine.dialect.create_connect_args(engine.url)
    address = {name: str(value) for name, value in parameters.items() if name != "context"}
    # Other users can read a command line, so the password goes in the environment.
    secret = {"PGPASSWORD": address.pop("password")} if "password" in address else {}
    options = ["--no-owner", "--no-privileges", "--no-password"]
    done = _run(program, *options, f"--dbname={make_conninfo(**address)}", *arguments, **secret)
    if done.returncode == 0:
        return
    if program.is_from_wheel and server.uses_tls:
        raise RetriggerError(
            f"The server uses TLS, which the {program.path.name} that comes with Retrigger lacks, "
            f"and no other here fits. {server.advice()} ({done.stderr.strip()})"
        )
    raise RetriggerError(f"{program} failed: {done.stderr.strip()}")


def _run(
    program: Program, *arguments: str | Path, **environment: str
) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [program.path, *arguments],
        env=os.environ | {"LC_MESSAGES": "C", "LANGUAGE": "C"} | environment,
        capture_output=True,
        text=True,
        errors="surrogateescape",
        check=False,
    )
