"""Commands: those that an update needs, their bytes, and the settings that they make.

A ValueError here names what is wrong, and the caller adds the file.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from typing import Any

from retrigger.errors import InputError
from retrigger.inputs.validation import validate
from retrigger.instrument.catalogue import Source
from retrigger.telecommand.definitions import Action, Argument, Definition
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.encoding import size_of
from retrigger.telecommand.state import (
    ClearPixels,
    ClearSources,
    OnboardState,
    SetEfficiency,
    SetParameter,
    SetPixel,
    SetSource,
    Setting,
)


@dataclass(frozen=True)
class Command:
    """A definition, with an engineering value for each of its arguments."""

    definition: Definition
    values: tuple[Any, ...]

    def packed_arguments(self) -> Iterator[tuple[Argument, Any, bytes]]:
        for argument, value in zip(self.definition.arguments, self.values, strict=True):
            try:
                yield argument, value, argument.encoding.pack(value)
            except ValueError as failure:
                raise ValueError(f"{self.describe(argument)} {failure}") from None

    def describe(self, argument: Argument) -> str:
        """An argument in words, from as many values as are known."""
        match self.definition.action, self.values:
            case Action.SET_VALUES, _:
                return argument.subject
            case Action.EXCLUDE_PIXEL | Action.INCLUDE_PIXEL, (row, column):
                return f"the {argument.name} of excluded pixel [{row}, {column}]"
            case Action.PUT_SOURCE | Action.REMOVE_SOURCE, (name, *_):
                return f"{argument.name} of the source {name!r}"
            case Action.SET_EFFICIENCIES, (strip, row, *_):
                return f"an efficiency in row {row:g} of strip {strip:g}"
        return f"the {argument.name} of {self.definition.name}"


def commands_between(
    before: OnboardState, after: OnboardState, dictionary: Dictionary
) -> list[Command]:
    """The fewest commands. A table that is loaded whole is sent whole, however little changes."""
    settings = before.settings_to(after)
    changed = {setting.leaf for setting in settings if isinstance(setting, SetParameter)}
    commands = [
        command
        for command in parameter_commands(after, dictionary)
        if any(argument.subject in changed for argument in command.definition.arguments)
    ]
    pixels: list[Setting] = [each for each in settings if isinstance(each, SetPixel)]
    if pixels and dictionary.command_for(Action.CLEAR_PIXELS):
        pixels = [ClearPixels(), *(SetPixel(pixel, True) for pixel in sorted(after.excluded))]
    sources: list[Setting] = [each for each in settings if isinstance(each, SetSource)]
    if sources and dictionary.command_for(Action.CLEAR_SOURCES):
        sources = [ClearSources(), *(SetSource(*item) for item in sorted(after.sources.items()))]
    runs = [each for each in settings if isinstance(each, SetEfficiency)]
    return commands + [_table_command(each, dictionary) for each in (*pixels, *sources, *runs)]


def parameter_commands(state: OnboardState, dictionary: Dictionary) -> list[Command]:
    """Those that would set every parameter to its value in this state."""
    return [
        Command(definition, tuple(state.values[each.subject] for each in definition.arguments))
        for definition in dictionary.commands
        if definition.action == Action.SET_VALUES
    ]


def _table_command(setting: Setting, dictionary: Dictionary) -> Command:
    values: tuple[Any, ...] = ()
    match setting:
        case ClearPixels():
            action = Action.CLEAR_PIXELS
        case SetPixel(pixel, is_excluded):
            action, values = Action.EXCLUDE_PIXEL if is_excluded else Action.INCLUDE_PIXEL, pixel
        case ClearSources():
            action = Action.CLEAR_SOURCES
        case SetSource(name, None):
            action, values = Action.REMOVE_SOURCE, (name,)
        case SetSource():
            action = Action.PUT_SOURCE
        case SetEfficiency(strip, row, column, run):
            action, values = Action.SET_EFFICIENCIES, (strip, row, column, *run)
    definition = dictionary.command_for(action)
    assert definition, "only what a dictionary can send is asked of it"
    if isinstance(setting, SetSource) and setting.source:
        values = tuple(getattr(setting.source, each.name) for each in definition.arguments)
    return Command(definition, values)


def settings_made_by(command: Command) -> list[Setting]:
    definition, values = command.definition, command.values
    match definition.action:
        case Action.SET_VALUES:
            pairs = zip(definition.arguments, values, strict=True)
            return [SetParameter(argument.subject, value) for argument, value in pairs]
        case Action.CLEAR_PIXELS:
            return [ClearPixels()]
        case Action.EXCLUDE_PIXEL | Action.INCLUDE_PIXEL:
            row, column = _whole_numbers(values, "a pixel")
            return [SetPixel((row, column), definition.action == Action.EXCLUDE_PIXEL)]
        case Action.CLEAR_SOURCES:
            return [ClearSources()]
        case Action.PUT_SOURCE:
            fields = dict(zip((each.name for each in definition.arguments), values, strict=True))
            try:
                return [SetSource(values[0], validate(Source, fields, values[0]))]
            except InputError as refusal:
                raise ValueError(f"source {values[0]!r}: {refusal.cause}") from None
        case Action.REMOVE_SOURCE:
            return [SetSource(values[0], None)]
        case Action.SET_EFFICIENCIES:
            strip, row, column = _whole_numbers(values[:3], "a place in an efficiency table")
            if column % len(run := values[3:]):
                raise ValueError(f"no run of efficiencies starts at pixel [{row}, {column}]")
            if None in run:
                raise ValueError(f"an efficiency in row {row} of strip {strip} has no value")
            return [SetEfficiency(strip, row, column, run)]


def _whole_numbers(values: tuple[Any, ...], what: str) -> list[int]:
    if not all(isinstance(value, int | float) and value % 1 == 0 for value in values):
        raise ValueError(f"{list(values)} is not {what}")
    return [int(value) for value in values]


def encode_command(command: Command, dictionary: Dictionary) -> bytes:
    """Its id, then its arguments."""
    identifier = command.definition.id.to_bytes(size_of(dictionary.packets.id_type), "big")
    return identifier + b"".join(data for _, _, data in command.packed_arguments())


def decode_commands(
    data: bytes, count_bytes: int, dictionary: Dictionary, is_report: bool = False
) -> list[Command]:
    """A packet's data: a count and that many commands, or with no count as many as there are.

    A report says what is on board, so there a parameter outside its range is news and no fault.
    """
    stream, id_bytes = BytesIO(data), size_of(dictionary.packets.id_type)
    count = int.from_bytes(_take(stream, count_bytes, "the count"), "big")
    commands: list[Command] = []
    while len(commands) < count if count_bytes else stream.tell() < len(data):
        place = f"setting {len(commands) + 1}"
        raw_id = _take(stream, id_bytes, f"{place} of {count}" if count else place)
        identifier = int.from_bytes(raw_id, "big")
        if (definition := dictionary.commands_by_id.get(identifier)) is None:
            raise ValueError(f"unknown id 0x{identifier:04X} in {place}")
        is_checked = not (is_report and definition.action == Action.SET_VALUES)
        commands.append(_read_command(stream, definition, is_checked))
    if surplus := stream.read():
        raise ValueError(f"{len(surplus)} bytes follow the {count} settings that it announces")
    return commands


def _read_command(stream: BytesIO, definition: Definition, is_checked: bool) -> Command:
    values: list[Any] = []
    for argument in definition.arguments:
        encoding = argument.encoding
        data = stream.read(encoding.size_bytes)
        try:
            if len(data) < encoding.size_bytes:
                raise ValueError("is truncated")
            values.append(encoding.unpack(data, is_checked))
        except ValueError as failure:
            what = Command(definition, tuple(values)).describe(argument)
            raise ValueError(f"{what} {failure}") from None
    return Command(definition, tuple(values))


def _take(stream: BytesIO, size_bytes: int, what: str) -> bytes:
    data = stream.read(size_bytes)
    if len(data) < size_bytes:
        raise ValueError(f"its data are truncated at {what}")
    return data
