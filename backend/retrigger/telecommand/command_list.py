"""Packets as a plain list of commands, for a ground system that does its own encoding."""

from collections.abc import Iterator, Sequence

from retrigger.inputs.tables import write_table
from retrigger.telecommand.commands import Command
from retrigger.telecommand.encoding import Text
from retrigger.telecommand.packets import Packet

HEADINGS = ("number", "packet", "command", "id", "argument", "value", "unit", "raw", "status")


def command_list(packets: Sequence[Packet], status: str) -> str:
    """CSV, a row for each argument. It is read from the bytes, so the two cannot differ.

    Every row says whether it is approved, since a list is soon parted from its package.
    """
    placed = [(n, command) for n, packet in enumerate(packets, 1) for command in packet.commands]
    rows = (
        (number, packet, command.definition.name, command.definition.id, *cells, status)
        for number, (packet, command) in enumerate(placed, 1)
        for cells in _argument_cells(command)
    )
    return write_table(HEADINGS, rows)


def _argument_cells(command: Command) -> Iterator[tuple[object, ...]]:
    if not command.values:
        yield None, None, None, None
    for argument, value, data in command.packed_arguments():
        encoding = argument.encoding
        if isinstance(encoding, Text):  # in hex, which no spreadsheet's precaution alters
            yield argument.name, value, None, f"0x{data.hex().upper()}"
        else:
            raw = value if encoding.is_float and value is not None else encoding.raw_of(data)
            yield argument.name, _plain(value), encoding.unit or None, _plain(raw)


def _plain(value: object) -> object:
    """A whole number has no decimals, so that it can be given to an integer argument."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
