"""FITS images and binary tables.

Astropy takes longer to import than a short run takes to finish, opens a truncated file with a
mere warning, and loads a whole column to scale it. This reader covers the part of the standard
that the product needs, refuses damage by name, and is tested against Astropy.
"""

import gzip
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from retrigger.errors import InputError
from retrigger.inputs.fits_columns import Column, table_columns
from retrigger.inputs.fits_header import BLOCK_BYTES, FETCH_AGAIN, Header, read_header

FITS_MAGIC = b"SIMPLE  ="
GZIP_MAGIC = b"\x1f\x8b"
MAX_UNITS = 1000
MAX_LOADED_BYTES = 256 * 2**20
_PIXEL_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


@contextmanager
def open_plain(path: Path, label: str) -> Iterator[BinaryIO]:
    """The bytes of a file, gunzipped if need be, whatever its name."""
    with path.open("rb") as stream:
        compressed = stream.read(2) == GZIP_MAGIC
        stream.seek(0)
        try:
            yield cast(BinaryIO, gzip.GzipFile(fileobj=stream)) if compressed else stream
        except EOFError:
            raise InputError(label, "the gzip file is truncated", FETCH_AGAIN) from None
        except (gzip.BadGzipFile, zlib.error) as damage:
            raise InputError(label, f"the gzip file is damaged ({damage})", FETCH_AGAIN) from None


def is_fits(path: Path) -> bool:
    with open_plain(path, path.name) as stream:
        return stream.read(len(FITS_MAGIC)) == FITS_MAGIC


@dataclass(frozen=True)
class Unit:
    """One header and the place of its data, which are read only on request."""

    path: Path
    header: Header
    kind: str
    shape: tuple[int, ...]
    data_offset: int
    data_bytes: int

    @property
    def label(self) -> str:
        return self.header.label

    @property
    def name(self) -> str:
        return (self.header.text("EXTNAME") or "").upper()

    @property
    def is_table(self) -> bool:
        return self.kind == "BINTABLE" and len(self.shape) == 2

    @property
    def is_image(self) -> bool:
        return self.kind == "IMAGE" and self.data_bytes > 0

    @property
    def rows(self) -> int:
        return self.shape[0] if self.data_bytes else 0

    @cached_property
    def columns(self) -> dict[str, Column]:
        if not self.is_table or self.header.number("BITPIX") != 8:
            cause = f"extension {self.name or self.kind} is not a binary table"
            raise InputError(self.label, cause, "Save it as a BINTABLE extension.")
        return table_columns(self.header)

    def numeric(self, name: str, width: int = 1) -> Column:
        """The description of a column that must hold `width` numbers in each row."""
        column = self._described(name)
        if not column.is_numeric or column.repeat != width:
            found = f"{column.repeat}{column.code}"
            cause = f"column {column.name} has format {found}, not {width} number(s) a row"
            raise InputError(self.label, cause, "Use the file as the archive delivers it.")
        return column

    def flag_column(self, name: str) -> Column:
        """The description of a column of flags: one number a row, or bits, or logicals."""
        column = self._described(name)
        return column if column.is_bits else self.numeric(name)

    def flags(self, name: str) -> NDArray[np.float64]:
        return self.flag_column(name).decode_flags(self._rows)

    def column(self, name: str) -> NDArray:
        """A whole column: strings, booleans, or scaled float64 with NaN for null values."""
        column = self._described(name)
        if column.code not in "AL":
            self.numeric(name, column.repeat)
        return column.decode(self._rows)

    def numbers(self, name: str, width: int = 1) -> NDArray[np.float64]:
        return self.column(self.numeric(name, width).name)

    def image(self) -> NDArray[np.float64]:
        pixel_type = np.dtype(_PIXEL_TYPES[int(self.header.number("BITPIX") or 0)])
        stored = self._data[: math.prod(self.shape) * pixel_type.itemsize].view(pixel_type)
        scale, zero = self.header.number("BSCALE"), self.header.number("BZERO")
        with np.errstate(all="ignore"):
            values = stored.astype(np.float64) * (1.0 if scale is None else scale) + (zero or 0.0)
        if pixel_type.kind != "f" and (blank := self.header.number("BLANK")) is not None:
            values[stored == blank] = np.nan
        return values.reshape(self.shape)

    def _described(self, name: str) -> Column:
        if name.upper() not in self.columns:
            cause = f"table {self.name} has no column {name} (it has {', '.join(self.columns)})"
            raise InputError(self.label, cause, "Use a file that has this column.")
        return self.columns[name.upper()]

    @property
    def _rows(self) -> NDArray[np.uint8]:
        return self._data[: self.rows * self.shape[1]].reshape(-1, self.shape[1])

    @cached_property
    def _data(self) -> NDArray[np.uint8]:
        if self.data_bytes > MAX_LOADED_BYTES:
            cause = f"extension {self.name} holds over {MAX_LOADED_BYTES >> 20} MB"
            raise InputError(self.label, cause, "Check that it is the right file, or split it.")
        with open_plain(self.path, self.label) as stream:
            stream.seek(self.data_offset)
            return np.frombuffer(stream.read(self.data_bytes), np.uint8)


def read_fits(path: Path, label: str | None = None) -> list[Unit]:
    """Every unit of a plain or gzipped file. `label` names the file in errors."""
    return list(iterate_fits(path, label))


def iterate_fits(path: Path, label: str | None = None) -> Iterator[Unit]:
    """The units in turn. Each is checked to be whole when the next is asked for."""
    label = label or path.name
    with open_plain(path, label) as stream:
        block = stream.read(BLOCK_BYTES)
        if not block.startswith(FITS_MAGIC):
            cause = "this is not a FITS file" if block else "the file is empty, not FITS"
            raise InputError(label, cause, "Check that it is the right file and arrived whole.")
        primary = None
        for _ in range(MAX_UNITS):
            header = read_header(stream, block, label)
            unit = _unit(path, header, primary, stream.tell())
            primary = primary or header
            yield unit
            _skip_data(stream, unit)
            block = stream.read(BLOCK_BYTES)
            if not block.strip(b"\0 \r\n"):  # Some transfers pad a file.
                return
            if not b"XTENSION".startswith(block[:8]):
                cause = "the file is damaged: its data are longer than its header says"
                raise InputError(label, cause, FETCH_AGAIN)
    raise InputError(label, f"it has over {MAX_UNITS} extensions", "Split the file.")


def _unit(path: Path, header: Header, primary: Header | None, data_offset: int) -> Unit:
    bits, axes = header.number("BITPIX"), header.count("NAXIS")
    if bits is None or bits not in _PIXEL_TYPES or axes > 32 or header.count("GCOUNT", 1) != 1:
        cause = "the header is damaged: BITPIX, NAXIS or GCOUNT is not valid"
        raise InputError(header.label, cause, FETCH_AGAIN)
    shape = tuple(header.count(f"NAXIS{axis}") for axis in range(axes, 0, -1))
    size = abs(int(bits)) // 8 * (math.prod(shape) + header.count("PCOUNT", 0)) if axes else 0
    if max(size, *shape, 0) > 2**42:
        raise InputError(header.label, "the header is damaged: its size is absurd", FETCH_AGAIN)
    kind = (header.text("XTENSION") or "IMAGE").upper()
    header = header.inheriting(primary) if primary else header
    return Unit(path, header, kind, shape, data_offset, size)


def _skip_data(stream: BinaryIO, unit: Unit) -> None:
    if not unit.data_bytes:
        return
    stream.seek(unit.data_offset + unit.data_bytes - 1)
    if not stream.read(1):
        place = f"extension {unit.name}" if unit.name else "its data"
        cause = f"the file is truncated inside {place} ({unit.data_bytes:,} bytes announced)"
        raise InputError(unit.label, cause, FETCH_AGAIN)
    stream.read(-unit.data_bytes % BLOCK_BYTES)
