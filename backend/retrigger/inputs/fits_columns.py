"""The layout of a FITS binary table's rows, and the decoding of its columns."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from retrigger.errors import InputError
from retrigger.inputs.fits_header import FETCH_AGAIN, Header

NUMERIC_TYPES = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_ITEM_BITS = {"X": 1, "L": 8, "A": 8, "B": 8, "I": 16, "J": 32, "E": 32, "K": 64, "D": 64}
_ITEM_BITS |= {"C": 64, "P": 64, "M": 128, "Q": 128}
_FORMAT = re.compile(rf"(\d{{0,9}})([{''.join(_ITEM_BITS)}])")
MAX_COLUMNS = 999
MAX_BITS = 64


@dataclass(frozen=True)
class Column:
    """One column of a binary table: its place in a row, its type and its scaling."""

    name: str
    code: str
    repeat: int
    offset_bytes: int
    unit: str
    scale: float
    zero: float
    null: float | None
    number: int
    """The n of its keywords, such as TFORMn."""

    @property
    def is_numeric(self) -> bool:
        return self.code in NUMERIC_TYPES and self.repeat > 0

    @property
    def is_bits(self) -> bool:
        return self.code in "XL" and 0 < self.repeat <= MAX_BITS

    def is_plain(self, code: str) -> bool:
        """Whether it has this format, and its values are as they are stored."""
        return (self.code, self.scale, self.zero, self.null) == (code, 1, 0, None)

    def decode_flags(self, rows: NDArray[np.uint8]) -> NDArray[np.float64]:
        """One number for each row. Bits and logicals are its digits, the most significant first."""
        if not self.is_bits:
            return self.decode(rows)
        cells = rows[:, self.offset_bytes :]
        if self.code == "X":
            bits = np.unpackbits(cells[:, : (self.repeat + 7) // 8], axis=1, count=self.repeat)
        else:
            bits = cells[:, : self.repeat] == ord("T")
        return bits @ 2.0 ** np.arange(self.repeat)[::-1]

    def decode(self, rows: NDArray[np.uint8]) -> NDArray:
        """Strings for text, booleans for logicals, else scaled float64 with NaN for nulls."""
        width = (self.repeat * _ITEM_BITS[self.code] + 7) // 8
        cells = rows[:, self.offset_bytes : self.offset_bytes + width]
        if self.code == "A":
            texts = [bytes(cell).partition(b"\0")[0].decode("latin-1").strip() for cell in cells]
            return np.array(texts, dtype=str)
        stored = cells if self.code == "L" else cells.view(NUMERIC_TYPES[self.code])
        stored = stored[:, 0] if self.repeat == 1 else stored
        if self.code == "L":
            return stored == ord("T")
        with np.errstate(all="ignore"):
            values = stored.astype(np.float64)
            if self.scale != 1:
                values *= self.scale
            if self.zero:
                values += self.zero
        if self.null is not None:
            values[stored == self.null] = np.nan
        return values


def table_columns(header: Header) -> dict[str, Column]:
    """The columns by upper-case name, once their widths are seen to add up to the row's."""
    columns: dict[str, Column] = {}
    offset = 0
    for number in range(1, min(header.count("TFIELDS"), MAX_COLUMNS) + 1):
        form = _FORMAT.match((header.text(f"TFORM{number}") or "").upper())
        if form is None:
            cause = f"the header is damaged: TFORM{number} is not a column format"
            raise InputError(header.label, cause, FETCH_AGAIN)
        name = (header.text(f"TTYPE{number}") or f"COLUMN{number}").upper()
        if name in columns:
            cause = f"two columns are named {name}"
            raise InputError(header.label, cause, "Rename or remove one of them.")
        repeat, code = int(form[1] or 1), form[2]
        scale = header.number(f"TSCAL{number}")
        columns[name] = Column(
            name=name,
            code=code,
            repeat=repeat,
            offset_bytes=offset,
            unit=header.text(f"TUNIT{number}") or "",
            scale=1.0 if scale is None else scale,
            zero=header.number(f"TZERO{number}") or 0.0,
            null=header.number(f"TNULL{number}") if code in "BIJK" else None,
            number=number,
        )
        offset += (repeat * _ITEM_BITS[code] + 7) // 8
    if offset != header.count("NAXIS1"):
        cause = f"the header is damaged: columns of {offset} bytes do not fill NAXIS1"
        raise InputError(header.label, cause, FETCH_AGAIN)
    return columns
