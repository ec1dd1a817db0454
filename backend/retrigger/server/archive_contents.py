"""Picking Retrigger's own objects from the contents of a pg_dump archive.

A backup of a shared database may hold others' objects too. They are not ours to restore.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from retrigger.store import ownership

# "215; 1259 16385 TABLE public jobs owner", then perhaps ";\tdepends on: 214 5".
_ENTRY = re.compile(r"(\d+); \d+ \d+ (.*)")
_DEPENDENCIES = re.compile(r";\s*depends on:([\d ]*)")
_NAMED = re.compile(r"(?:TABLE|FUNCTION) (?!DATA |ATTACH )(\S+) (\w+(?:\(\))?) \S*")
_PARTS_OF_A_TABLE = (
    "TABLE DATA ",
    "SEQUENCE ",
    "DEFAULT ",
    "CONSTRAINT ",
    "CHECK CONSTRAINT ",
    "FK CONSTRAINT ",
    "INDEX ",
    "TRIGGER ",
)


@dataclass
class _Entry:
    """One object in the archive, and the numbers of those that it needs."""

    number: int
    description: str
    line: str
    needs: set[int] = field(default_factory=set)


class OwnContents(NamedTuple):
    """Our part of an archive."""

    schema: str
    listing: str
    """For `pg_restore --use-list`."""


def _entries(listing: str) -> list[_Entry]:
    entries: list[_Entry] = []
    for line in listing.splitlines():
        if found := _ENTRY.fullmatch(line):
            entries.append(_Entry(int(found[1]), found[2], line))
        elif entries and (found := _DEPENDENCIES.fullmatch(line)):
            entries[-1].needs = set(map(int, found[1].split()))
    return entries


def own_contents(listing: str) -> OwnContents | None:
    """From the output of `pg_restore --list --verbose`. None if it holds no installation."""
    entries = _entries(listing)
    numbers_by_schema: dict[str, dict[str, int]] = {}
    for entry in entries:
        if named := _NAMED.fullmatch(entry.description):
            numbers_by_schema.setdefault(named[1], {})[named[2]] = entry.number
    our_names = {*ownership.table_names(), *ownership.FUNCTIONS}
    # Another application may use some of the same names, in a schema of its own.
    schema = max(
        numbers_by_schema, key=lambda name: len(our_names & {*numbers_by_schema[name]}), default=""
    )
    numbers = numbers_by_schema.get(schema, {})
    if ownership.VERSION_TABLE not in numbers:
        return None
    kept = {number for name, number in numbers.items() if name in our_names}

    # A part is ours if all that it needs is ours. The schema itself is neither ours nor others'.
    objects = {entry.number for entry in entries if not entry.description.startswith("SCHEMA ")}
    parts = [entry for entry in entries if entry.description.startswith(_PARTS_OF_A_TABLE)]
    while added := {
        part.number
        for part in parts
        if part.number not in kept and (needs := part.needs & objects) and needs <= kept
    }:
        kept |= added
    return OwnContents(schema, "".join(f"{e.line}\n" for e in entries if e.number in kept))
