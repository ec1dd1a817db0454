"""Backups: a folder with a dump of the database, the stored files and their checksums."""

import filecmp
import hashlib
import os
import shutil
import tempfile
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError
from sqlalchemy.orm import Session

from retrigger._version import __version__
from retrigger.errors import InputError
from retrigger.server import clients
from retrigger.server.archive_contents import own_contents
from retrigger.settings import get_settings
from retrigger.store import ownership, schema
from retrigger.store.database import transaction

MANIFEST, DUMP, FILES = "manifest.json", "database.dump", "files"


class Manifest(BaseModel):
    """What a backup holds, and which version made it."""

    format_version: Literal[1] = 1
    retrigger_version: str
    schema_revision: str | None
    created_at: datetime
    sha256: dict[str, str]


def _only_our_tables(session: Session) -> list[str]:
    """The options that keep pg_dump away from others' data, which we may not even read."""
    our_schema = ownership.quoted(ownership.current_schema(session) or "public")
    foreign = map(ownership.quoted, ownership.foreign_relations(session))
    return [f"--schema={our_schema}", *(f"--exclude-table={our_schema}.{name}" for name in foreign)]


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
        selection = _only_our_tables(session)
    server = clients.describe_server()
    pg_dump = clients.dumper(server)
    destination.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=destination.parent) as parent:
        folder = Path(parent, "backup")
        folder.mkdir(mode=0o700)
        # Before and after the snapshot, to hold both what is deleted and what is added near it.
        _copy_new_files(files_dir, folder / FILES)
        options = ["--format=custom", f"--file={folder / DUMP}", *selection]
        clients.run_connected(pg_dump, server, *options)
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


def _refuse_to_replace_files(source: Path, target: Path) -> None:
    """A file that is there already must be the same, as after a restore that was cut short."""
    for path in source.rglob("*"):
        present = target / path.relative_to(source)
        if path.is_file() and present.exists() and not filecmp.cmp(path, present, shallow=False):
            cause = "It differs from the backup's, and a restore never overwrites"
            raise InputError(present, cause, "Restore into a new --data-dir.")


def restore(folder: Path) -> None:
    """Fill an empty installation from a verified backup. If this fails, it can be run again."""
    settings, server = get_settings(), clients.describe_server()
    pg_restore, listing = clients.restorer(server, folder / DUMP)
    contents = own_contents(listing)
    if contents is None:
        cause = "It holds no Retrigger database"
        raise InputError(folder / DUMP, cause, "Restore from another backup.")
    with transaction() as session:
        schema.require_schema(session, contents.schema)
        schema.clear_unused(session)
        _refuse_to_replace_files(folder / FILES, settings.files_dir)
    with tempfile.TemporaryDirectory(dir=settings.scratch_dir) as staging:
        copies, chosen = Path(staging, FILES), Path(staging, "contents")
        copies.mkdir()
        _copy_new_files(folder / FILES, copies)
        shutil.copytree(copies, settings.files_dir, copy_function=os.replace, dirs_exist_ok=True)
        chosen.write_text(contents.listing, errors="surrogateescape")
        options = ["--single-transaction", f"--use-list={chosen}"]
        clients.run_connected(pg_restore, server, *options, folder / DUMP)
    with transaction() as session:
        schema.migrate(session)
        schema.update_statistics(session)
