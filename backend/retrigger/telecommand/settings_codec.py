"""One setting as bytes: its id, then its value. A ValueError here names what is wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import cast

from retrigger.errors import InputError
from retrigger.inputs.validation import validate
from retrigger.instrument.catalogue import Source
from retrigger.parameters.fields import STRIPS
from retrigger.telecommand.dictionary import Dictionary, EfficiencyLayout, PixelTable, SourceTable
from retrigger.telecommand.encoding import Encoding, size_of
from retrigger.telecommand.leaves import Value
from retrigger.telecommand.state import SetEfficiency, SetParameter, SetPixel, SetSource, Setting


def encode_setting(setting: Setting, dictionary: Dictionary) -> bytes:
    pixels, sources = dictionary.excluded_pixels, dictionary.catalogue
    match setting:
        case SetParameter(leaf, value):
            slot = dictionary.slots[leaf]
            identifier, data = slot.id, _pack(slot.encoding, value, leaf)
        case SetPixel((row, column), excluded) if pixels:
            identifier = pixels.exclude_id if excluded else pixels.include_id
            data = _pack(pixels.row, row, f"the row of excluded pixel [{row}, {column}]")
            data += _pack(pixels.column, column, f"the column of excluded pixel [{row}, {column}]")
        case SetSource(name, source) if sources:
            identifier = sources.put_id if source else sources.remove_id
            data = _pack_name(name, sources.name_bytes)
            for field, encoding in sources.encodings.items() if source else ():
                data += _pack(encoding, getattr(source, field), f"{field} of {name!r}")
        case SetEfficiency(strip, row, column, values) if tables := dictionary.efficiency_tables:
            what = f"an efficiency in row {row} of strip {strip}"
            identifier, data = tables.run_id, bytes([strip, row, column])
            data += b"".join(_pack(tables.value, value, what) for value in values)
        case _:
            raise ValueError("the catalogue changes, and the dictionary has no way to send it")
    return identifier.to_bytes(size_of(dictionary.packets.id_type), "big") + data


def decode_settings(data: bytes, dictionary: Dictionary) -> list[Setting]:
    """The application data of one packet: a count, then that many settings."""
    stream, layout = BytesIO(data), dictionary.packets
    slots = {slot.id: slot for slot in dictionary.slots.values()}
    pixels, sources = dictionary.excluded_pixels, dictionary.catalogue
    count = int.from_bytes(_take(stream, size_of(layout.count_type), "the count"), "big")
    settings: list[Setting] = []
    for number in range(1, count + 1):
        raw_id = _take(stream, size_of(layout.id_type), f"setting {number} of {count}")
        identifier = int.from_bytes(raw_id, "big")
        if slot := slots.get(identifier):
            settings.append(SetParameter(slot.leaf, _unpack(slot.encoding, stream, slot.leaf)))
        elif pixels and identifier in (pixels.exclude_id, pixels.include_id):
            settings.append(SetPixel(_read_pixel(stream, pixels), identifier == pixels.exclude_id))
        elif sources and identifier in (sources.put_id, sources.remove_id):
            settings.append(_read_source(stream, sources, identifier == sources.put_id))
        elif (tables := dictionary.efficiency_tables) and identifier == tables.run_id:
            settings.append(_read_efficiency(stream, tables))
        else:
            raise ValueError(f"unknown id 0x{identifier:04X} in setting {number}")
    if surplus := stream.read():
        raise ValueError(f"{len(surplus)} bytes follow the {count} settings that it announces")
    return settings


def _read_pixel(stream: BytesIO, table: PixelTable) -> tuple[int, int]:
    row = _unpack(table.row, stream, "a pixel's row")
    column = _unpack(table.column, stream, "a pixel's column")
    if not (isinstance(row, float) and isinstance(column, float)) or row % 1 or column % 1:
        raise ValueError(f"[{row}, {column}] is not a pixel")
    return int(row), int(column)


def _read_efficiency(stream: BytesIO, layout: EfficiencyLayout) -> SetEfficiency:
    strip, row, column = _take(stream, 3, "the place of a run of efficiencies")
    if (
        strip >= STRIPS
        or row >= layout.rows
        or column not in range(0, layout.columns, layout.run_pixels)
    ):
        raise ValueError(f"no run of efficiencies starts at strip {strip}, pixel [{row}, {column}]")
    what = f"an efficiency in row {row} of strip {strip}"
    values = [_unpack(layout.value, stream, what) for _ in range(layout.run_pixels)]
    if None in values:
        raise ValueError(f"{what} has no value")
    return SetEfficiency(strip, row, column, tuple(cast(list[float], values)))


def _read_source(stream: BytesIO, table: SourceTable, has_fields: bool) -> SetSource:
    raw_name = _take(stream, table.name_bytes, "a source's name").rstrip(b"\0")
    name = raw_name.decode(errors="replace")
    if name.encode() != raw_name or not name.isprintable():
        raise ValueError(f"the source name {raw_name!r} is not printable UTF-8")
    if not has_fields:
        return SetSource(name, None)
    encodings = table.encodings.items()
    fields = {field: _unpack(way, stream, f"{field} of {name!r}") for field, way in encodings}
    try:
        return SetSource(name, validate(Source, {"name": name, **fields}, name))
    except InputError as refusal:
        raise ValueError(f"source {name!r}: {refusal.cause}") from None


def _pack_name(name: str, size_bytes: int) -> bytes:
    if not name.isprintable() or len(name.encode()) > size_bytes:
        raise ValueError(f"the source name {name!r} is unprintable or over {size_bytes} bytes")
    return name.encode().ljust(size_bytes, b"\0")


def _pack(encoding: Encoding, value: Value, what: str) -> bytes:
    with _naming(what):
        return encoding.pack(value)


def _unpack(encoding: Encoding, stream: BytesIO, what: str) -> Value:
    data = _take(stream, encoding.size_bytes, what)
    with _naming(what):
        return encoding.unpack(data)


def _take(stream: BytesIO, size_bytes: int, what: str) -> bytes:
    data = stream.read(size_bytes)
    if len(data) < size_bytes:
        raise ValueError(f"its data are truncated at {what}")
    return data


@contextmanager
def _naming(what: str) -> Iterator[None]:
    try:
        yield
    except ValueError as failure:
        raise ValueError(f"{what} {failure}") from None
