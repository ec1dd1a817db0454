"""Backups: a folder with a dump of the database, the stored files and their checksums."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError
from sqlalchemy import make_url

from retrigger._version import __version__
from retrigger.errors import InputError, RetriggerError
from retrigger.server.postgres import programs_folder
from retrigger.settings import get_settings
from retrigger.store import schema
from retrigger.store.database import transaction

MANIFEST, DUMP, FILES = "manifest.json", "database.dump", "files"


class Manifest(BaseModel):
    format_version: Literal[1] = 1
    retrigger_version: str
    schema_revision: str | None
    created_at: datetime
    sha256: dict[str, str]


def _run_client(program: str, *arguments: str | Path) -> None:
    url = make_url(get_settings().database_url or "")
    # Other users can read a command line, so the password goes in the environment.
    environment = os.environ | ({"PGPASSWORD": url.password} if url.password else {})
    address = url._replace(drivername="postgresql", password=None).render_as_string()
    options = ["--no-owner", "--no-privileges", "--no-password", f"--dbname={address}"]
    done = subprocess.run(
        [programs_folder() / program, *options, *arguments],
        env=environment,
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        raise RetriggerError(f"{program} failed: {done.stderr.strip()}")


def _copy_new_files(source: Path, target: Path) -> None:
    """Stored files never change, so one that is already there need not be copied again."""
    for folder, _, names in os.walk(source):
        copies = target / Path(folder).relative_to(source)
        copies.mkdir(parents=True, exist_ok=True)
        for name in names:
            if not (copies / name).exists():
                with suppress(FileNotFoundError):  # deleted by a user meanwhile
                    shutil.copyfile(Path(folder, name), copies / name)


def _checksums(folder: Path) -> dict[str, str]:
    sums = {}
    for path in (folder / DUMP, *sorted((folder / FILES).rglob("*"))):
        if path.is_file():
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            sums[path.relative_to(folder).as_posix()] = digest
    return sums


def back_up(destination: Path) -> Manifest:
    """Safe while the service runs. The folder appears only once it is complete."""
    files_dir = get_settings().files_dir
    if destination.exists():
        raise InputError(destination, "It already exists", "Name a new folder for the backup.")
    if destination.resolve().is_relative_to(files_dir):
        raise InputError(destination, "It is among the files to back up", "Choose another place.")
    with transaction() as session:
        revision = schema.current_revision(session)
    destination.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=destination.parent) as parent:
        folder = Path(parent, "backup")
        folder.mkdir(mode=0o700)
        # Before and after the snapshot, to hold both what is deleted and what is added near it.
        _copy_new_files(files_dir, folder / FILES)
        _run_client("pg_dump", "--format=custom", "--file", folder / DUMP)
        _copy_new_files(files_dir, folder / FILES)
        manifest = Manifest(
            retrigger_version=__version__,
            schema_revision=revision,
            created_at=datetime.now(UTC),
            sha256=_checksums(folder),
        )
        (folder / MANIFEST).write_text(manifest.model_dump_json(indent=1))
        folder.rename(destination)
    return manifest


def verify(folder: Path) -> Manifest:
    try:
        manifest = Manifest.model_validate_json((folder / MANIFEST).read_bytes())
    except (OSError, ValidationError):
        raise InputError(
            folder,
            f"It has no {MANIFEST} that this version can read",
            "Give a folder written by `retrigger admin backup`.",
        ) from None
    schema.refuse_if_newer(manifest.schema_revision, f"The backup {folder}")
    found = _checksums(folder)
    for name, digest in manifest.sha256.items():
        if found.get(name) != digest:
            cause = "It is damaged" if name in found else "It is missing"
            raise InputError(folder / name, cause, "Restore from another copy of the backup.")
    return manifest


def restore(folder: Path) -> None:
    """Fill an empty installation from a verified backup. If this fails, it can be run again."""
    settings = get_settings()
    with transaction() as session:
        schema.clear_unused(session)
    with tempfile.TemporaryDirectory(dir=settings.scratch_dir) as staging:
        _copy_new_files(folder / FILES, Path(staging))
        shutil.copytree(staging, settings.files_dir, copy_function=os.replace, dirs_exist_ok=True)
    _run_client("pg_restore", "--single-transaction", folder / DUMP)
    with transaction() as session:
        schema.migrate(session)
        schema.update_statistics(session)
