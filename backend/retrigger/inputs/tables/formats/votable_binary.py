"""The rows of a VOTable in its BINARY and BINARY2 forms."""

import base64
import math
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from retrigger.errors import InputError

_ITEM_BITS = {
    "bit": 1,
    "boolean": 8,
    "char": 8,
    "unsignedbyte": 8,
    "short": 16,
    "unicodechar": 16,
    "int": 32,
    "float": 32,
    "long": 64,
    "double": 64,
    "floatcomplex": 64,
    "doublecomplex": 128,
}
_COUNT = struct.Struct(">I")


class _Field(NamedTuple):
    """How one field is stored in a row."""

    datatype: str
    item_count: int
    """In the whole cell, or if it is variable in each of the slices that its prefix counts."""
    is_variable: bool

    @classmethod
    def of(cls, field: Element) -> "_Field":
        sizes = field.get("arraysize", "1").casefold().split("x")
        is_variable = sizes[-1].endswith("*")
        item_count = math.prod(map(int, sizes[:-1] if is_variable else sizes))
        datatype = field.get("datatype", "").casefold()
        if item_count < 1 or datatype not in _ITEM_BITS:
            raise ValueError("not a valid field")
        return cls(datatype, item_count, is_variable)

    def text(self, stored: bytes) -> str:
        if self.datatype in ("char", "unicodechar"):
            encoding = "utf-8" if self.datatype == "char" else "utf-16-be"
            return stored.decode(encoding, errors="replace").partition("\0")[0].strip()
        if self.is_variable or self.item_count > 1 or "complex" in self.datatype:
            return "[several values]"
        if self.datatype == "boolean":
            return {b"T": "true", b"1": "true", b"F": "false", b"0": "false"}.get(
                stored.upper(), ""
            )
        if self.datatype == "bit":
            return "1" if any(stored) else "0"
        if self.datatype in ("float", "double"):
            value = np.frombuffer(stored, f">f{len(stored)}")[0]
            return "" if math.isnan(value) else str(value)
        return str(int.from_bytes(stored, signed=self.datatype != "unsignedbyte"))


def binary_rows(
    encoded: str, fields: Sequence[Element], has_flags: bool, source: str, places: Sequence[int]
) -> Iterator[list[str]]:
    """With `has_flags`, as in BINARY2, each row begins with one bit for each field that is null."""
    try:
        stream = base64.b64decode(encoded)
        layout = [_Field.of(field) for field in fields]
        flag_bytes = (len(layout) + 7) // 8 if has_flags else 0
        offset = 0
        while offset < len(stream):
            flags = stream[offset : offset + flag_bytes]
            spans, offset = _spans(stream, offset + flag_bytes, layout)
            yield [
                ""
                if flags and flags[place // 8] & (0x80 >> place % 8)
                else layout[place].text(stream[spans[place]])
                for place in places
            ]
    except (ValueError, struct.error):
        cause = "its binary rows are damaged, or do not fit its fields"
        raise InputError(source, cause, "Fetch it again.") from None


def _spans(stream: bytes, offset: int, layout: Sequence[_Field]) -> tuple[list[slice], int]:
    """Where each cell of a row is, and where the row ends."""
    spans = []
    for datatype, item_count, is_variable in layout:
        if is_variable:
            item_count *= _COUNT.unpack_from(stream, offset)[0]
            offset += _COUNT.size
        end = offset + (item_count * _ITEM_BITS[datatype] + 7) // 8
        spans.append(slice(offset, end))
        offset = end
    if offset > len(stream):
        raise ValueError("cut short")
    return spans, offset
