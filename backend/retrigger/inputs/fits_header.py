"""FITS headers, read strictly where a value is used and leniently everywhere else."""

import math
import re
from dataclasses import dataclass
from typing import BinaryIO

from retrigger.errors import InputError

BLOCK_BYTES = 2880
CARD_BYTES = 80
MAX_HEADER_BLOCKS = 1000
FETCH_AGAIN = "Fetch the file again from its source."

# Ways of writing one value. A header that uses any of them inherits none.
_ALTERNATIVES = (
    {"MJDREF", "MJDREFI", "MJDREFF", "JDREF", "JDREFI", "JDREFF", "DATEREF"},
    {"TIMEZERO", "TIMEZERI", "TIMEZERF", "TIMEOFFS"},
)
_QUOTED = re.compile(r"\s*'((?:[^']|'')*)'")


@dataclass(frozen=True)
class Header:
    """Keyword values as they are written. A keyword with no value counts as absent."""

    label: str
    values: dict[str, str]

    def text(self, key: str) -> str | None:
        return self.values.get(key)

    def number(self, key: str) -> float | None:
        """A finite number, whether or not it was written as a string."""
        if key not in self.values:
            return None
        try:
            value = float(self.values[key].upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            cause = f"keyword {key} is {self.values[key]!r}, which is not a number"
            raise InputError(self.label, cause, "Correct the keyword or fetch the file again.")
        return value

    def count(self, key: str, default: int | None = None) -> int:
        """A structural keyword: a whole number that is not negative."""
        value = self.number(key)
        if value is None and default is not None:
            return default
        if value is None or value < 0 or value != int(value):
            cause = f"the header is damaged: {key} is {self.values.get(key, 'missing')}"
            raise InputError(self.label, cause, FETCH_AGAIN)
        return int(value)

    def inheriting(self, primary: "Header") -> "Header":
        """This header, completed with the descriptive keywords of the file's first one."""
        own = ("EXTNAME", "DATASUM", "CHECKSUM", "BZERO", "BSCALE", "BLANK")
        shared = {key: value for key, value in primary.values.items() if key not in own}
        for family in _ALTERNATIVES:
            if self.values.keys() & family:
                shared = {key: value for key, value in shared.items() if key not in family}
        return Header(self.label, shared | self.values)


def read_header(stream: BinaryIO, first_block: bytes, label: str) -> Header:
    """Read from a header's first block, which the caller has taken, to its END card."""
    values: dict[str, str] = {}
    block = first_block
    for _ in range(MAX_HEADER_BLOCKS):
        if len(block) < BLOCK_BYTES:
            raise InputError(label, "the file is truncated inside a header", FETCH_AGAIN)
        text = block.decode("latin-1")
        for start in range(0, BLOCK_BYTES, CARD_BYTES):
            card = text[start : start + CARD_BYTES]
            key = card[:8].strip().upper()
            if key == "END":
                return Header(label, values)
            if not key.isascii() or not key.isprintable():
                raise InputError(label, "a header is damaged: it holds binary data", FETCH_AGAIN)
            if card[8] == "=" and (value := _card_value(card[9:])):
                values.setdefault(key, value)
        block = stream.read(BLOCK_BYTES)
    raise InputError(label, "a header is damaged: it never ends", FETCH_AGAIN)


def _card_value(field: str) -> str:
    quoted = _QUOTED.match(field)
    value = quoted[1].replace("''", "'") if quoted else field.partition("/")[0]
    if value.isprintable():
        return value.strip()
    # Values reach reports and the database, where control characters have no place.
    return "".join(letter if letter.isprintable() else "?" for letter in value).strip()
