"""A dictionary as a ground system sees it: named commands, each an id and named arguments.

A parameter's command is SET_ and its name, then its strip and scale, with the argument `value`. A
table that is loaded whole has LOAD_ and its name, with arguments from `strip_0_scale_0` on.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from retrigger.inputs.validation import nearest_name
from retrigger.parameters.fields import STRIPS
from retrigger.telecommand import leaves
from retrigger.telecommand.encoding import Encoding, Text

if TYPE_CHECKING:
    from retrigger.telecommand.dictionary import Dictionary


class Action(Enum):
    """What a command does on board. But for the first, these are the commands' default names."""

    SET_VALUES = auto()
    CLEAR_PIXELS = auto()
    EXCLUDE_PIXEL = auto()
    INCLUDE_PIXEL = auto()
    CLEAR_SOURCES = auto()
    PUT_SOURCE = auto()
    REMOVE_SOURCE = auto()
    SET_EFFICIENCIES = auto()


class Argument(NamedTuple):
    """One field of a command. `subject` is what it sets: for a parameter, its leaf."""

    name: str
    encoding: Encoding | Text
    subject: str


@dataclass(frozen=True, eq=False)
class Definition:
    """One command of a dictionary. `subject` is its place there."""

    name: str
    id: int
    action: Action
    subject: str
    arguments: tuple[Argument, ...]

    @property
    def size_bytes(self) -> int:
        """Without its id."""
        return sum(argument.encoding.size_bytes for argument in self.arguments)


class _Draft(NamedTuple):
    """A definition before a mission renames it. A table's commands share a stem."""

    stem: str
    indices: list[str]
    id: int | None  # None where the dictionary does without it
    action: Action
    subject: str
    arguments: list[Argument]


def define_commands(dictionary: "Dictionary") -> tuple[Definition, ...]:
    """In the order in which they are sent. A ValueError names a fault of `command_names`."""
    drafts = [*_for_parameters(dictionary), *_for_tables(dictionary)]
    stems = {draft.stem for draft in drafts if draft.id is not None}
    for stem in dictionary.command_names.keys() - stems:
        nearest = nearest_name(stem, sorted(stems))
        raise ValueError(f"command_names: there is no {stem!r} (the nearest is {nearest!r})")
    return tuple(
        Definition(
            "_".join([dictionary.command_names.get(draft.stem, draft.stem), *draft.indices]),
            draft.id,
            draft.action,
            draft.subject,
            tuple(draft.arguments),
        )
        for draft in drafts
        if draft.id is not None
    )


def _for_parameters(dictionary: "Dictionary") -> Iterator[_Draft]:
    # Only the elements of a table that is loaded whole share both an entry and an id.
    by_command = groupby(dictionary.slots.values(), lambda slot: (slot.encoding, slot.id))
    for (entry, identifier), slots in by_command:
        names = [slot.leaf for slot in slots]
        verb, subject = ("LOAD", entry.name) if entry.whole else ("SET", names[0])
        stem = f"{verb}_{leaves.field_name(names[0]).replace('.', '_').upper()}"
        arguments = [
            Argument(_element_name(leaf) if len(names) > 1 else "value", entry, leaf)
            for leaf in names
        ]
        yield _Draft(stem, _indices(subject), identifier, Action.SET_VALUES, subject, arguments)


def _for_tables(dictionary: "Dictionary") -> Iterator[_Draft]:
    def draft(action: Action, identifier: int | None, place: str, *arguments: Argument) -> _Draft:
        return _Draft(action.name, [], identifier, action, place, list(arguments))

    if pixels := dictionary.excluded_pixels:
        row = Argument("row", pixels.row, "pixel.row")
        column = Argument("column", pixels.column, "pixel.column")
        yield draft(Action.CLEAR_PIXELS, pixels.clear_id, "excluded_pixels")
        yield draft(Action.EXCLUDE_PIXEL, pixels.exclude_id, "excluded_pixels", row, column)
        yield draft(Action.INCLUDE_PIXEL, pixels.include_id, "excluded_pixels", row, column)
    if sources := dictionary.catalogue:
        name = Argument("name", Text(sources.name_bytes), "source.name")
        fields = [Argument(key, way, f"source.{key}") for key, way in sources.encodings.items()]
        yield draft(Action.CLEAR_SOURCES, sources.clear_id, "catalogue")
        yield draft(Action.PUT_SOURCE, sources.put_id, "catalogue", name, *fields)
        yield draft(Action.REMOVE_SOURCE, sources.remove_id, "catalogue", name)
    if tables := dictionary.efficiency_tables:
        sizes = {"strip": STRIPS, "row": tables.rows, "column": tables.columns}
        place = [
            Argument(axis, Encoding(type="uint8", range=(0, size - 1)), f"efficiency.{axis}")
            for axis, size in sizes.items()
        ]
        run = [Argument(f"value_{n}", tables.value, "efficiency") for n in range(tables.run_pixels)]
        yield draft(Action.SET_EFFICIENCIES, tables.run_id, "efficiency_tables", *place, *run)


def _indices(name: str) -> list[str]:
    return re.findall(r"\[(\d+)\]", name)


def _element_name(leaf: str) -> str:
    """As `strip_2_scale_0`."""
    places = zip(("strip", "scale"), _indices(leaf), strict=False)
    return "_".join(f"{axis}_{index}" for axis, index in places)
