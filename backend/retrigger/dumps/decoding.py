"""Compiled decoding of event rows, straight from their big-endian bytes.

Rows are taken a tile at a time, so that the decoded columns never leave the first-level cache.
Indices are unsigned to spare the checks for negative ones, which stop the loops vectorising.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from retrigger.arrays import Floats, Integers
from retrigger.dumps.kernels import LATEST_TIME_SECONDS, Keys
from retrigger.inputs.fits_columns import Column

Rows = NDArray[np.uint8]

# The order of the tallies that `decode_events` keeps.
DROP_REASONS = ("flagged", "invalid time", "outside the detector", "invalid energy")
_KEPT = len(DROP_REASONS)
_TILE_ROWS = 512
_CODES = "BIJKED"
# So that 20000 eV, times an inexact 0.064, is not floored to just below 20 keV.
_ENERGY_NUDGE = 1e-7


class Field(NamedTuple):
    """Where a row keeps a number, and the line that turns it into the wanted quantity."""

    kind: int = -1
    """An index into "BIJKED", or -1 for a column that is absent and reads as 0."""
    offset_bytes: int = 0
    scale: float = 1.0
    zero: float = 0.0
    null: float = np.nan

    @classmethod
    def of(cls, column: Column, scale: float = 1.0, zero: float = 0.0) -> "Field":
        null = np.nan if column.null is None else column.null
        line = column.scale * scale, column.zero * scale + zero
        return cls(_CODES.index(column.code), column.offset_bytes, *line, null)


@njit(inline="always")
def _big_endian(data: Rows, place: np.uint64, size: int) -> np.uint64:
    word = np.uint64(0)
    for byte in range(size):
        word |= np.uint64(data[place + np.uint64(byte)]) << np.uint64(8 * (size - 1 - byte))
    return word


@njit(cache=True, nogil=True)
def _decode(rows: Rows, field: Field, values: Floats) -> None:
    data, width, first = rows.reshape(-1), np.uint64(rows.shape[1]), np.uint64(field.offset_bytes)
    count = np.uint64(len(rows))
    if field.kind == 0:
        for n in range(count):
            values[n] = data[first + n * width]
    elif field.kind == 1:
        for n in range(count):
            values[n] = np.int16(_big_endian(data, first + n * width, 2))
    elif field.kind == 2:
        for n in range(count):
            values[n] = np.int32(_big_endian(data, first + n * width, 4))
    elif field.kind == 3:
        for n in range(count):
            values[n] = np.int64(_big_endian(data, first + n * width, 8))
    elif field.kind == 4:
        for n in range(count):
            values[n] = np.uint32(_big_endian(data, first + n * width, 4)).view(np.float32)
    elif field.kind == 5:
        for n in range(count):
            values[n] = np.uint64(_big_endian(data, first + n * width, 8)).view(np.float64)
    else:
        values[:] = 0
    if field.scale != 1 or field.zero != 0 or not np.isnan(field.null):
        for n in range(count):
            values[n] = np.nan if values[n] == field.null else values[n] * field.scale + field.zero


@njit(cache=True, nogil=True)
def time_range(rows: Rows, time_field: Field) -> tuple[float, float]:
    """Of the valid times; (inf, -inf) if there is none."""
    time = np.empty(_TILE_ROWS)
    lowest, highest = np.full(_TILE_ROWS, np.inf), np.full(_TILE_ROWS, -np.inf)
    for start in range(0, len(rows), _TILE_ROWS):
        tile = rows[start : start + _TILE_ROWS]
        _decode(tile, time_field, time)
        for n in range(np.uint64(len(tile))):
            valid = abs(time[n]) < LATEST_TIME_SECONDS
            lowest[n] = time[n] if valid & (time[n] < lowest[n]) else lowest[n]
            highest[n] = time[n] if valid & (time[n] > highest[n]) else highest[n]
    return lowest.min(), highest.max()


@njit(cache=True, nogil=True)
def decode_events(
    rows: Rows,
    fields: tuple[Field, Field, Field, Field, Field],
    energy_by_channel: Floats,
    shape: tuple[int, int],
    dropped: Integers,
) -> tuple[Floats, Keys]:
    """The usable events, from the fields for time, row, column, energy and flag.

    The energy field gives steps of the prepared format or, with a table of those, a channel.
    Each test is written so that NaN fails it.
    """
    kept_time, kept_key = np.empty(len(rows)), np.empty(len(rows), np.uint32)
    values = np.empty((len(fields), _TILE_ROWS))
    time, row, column, energy, flag = values[0], values[1], values[2], values[3], values[4]
    key, verdict = np.empty(_TILE_ROWS, np.uint32), np.empty(_TILE_ROWS, np.int32)
    kept = np.uint64(0)
    for start in range(0, len(rows), _TILE_ROWS):
        tile = rows[start : start + _TILE_ROWS]
        count = np.uint64(len(tile))
        for index, field in enumerate(fields):
            _decode(tile, field, values[index])
        if len(energy_by_channel):
            for n in range(count):
                listed = 0 <= energy[n] < len(energy_by_channel)
                energy[n] = energy_by_channel[int(energy[n])] if listed else np.nan
        for n in range(count):
            inside = (row[n] >= 0) & (row[n] < shape[0]) & (column[n] >= 0) & (column[n] < shape[1])
            measured = (energy[n] >= 0) & (energy[n] < np.inf)
            reason = _KEPT if measured else 3
            reason = reason if inside else 2
            reason = reason if abs(time[n]) < LATEST_TIME_SECONDS else 1
            verdict[n] = reason if flag[n] == 0 else 0
            pixel = np.int32(row[n]) * shape[1] + np.int32(column[n]) if inside else 0
            code = np.int32(min(energy[n] + _ENERGY_NUDGE, 65535.0) if measured else 0.0)
            key[n] = (pixel << 16) | code
        # A sixth of real rows are flagged, at random: write them all and advance without a branch.
        for n in range(count):
            kept_time[kept], kept_key[kept] = time[n], key[n]
            kept += np.uint64(verdict[n] == _KEPT)
        for reason in range(_KEPT):
            tally = 0
            for n in range(count):
                tally += verdict[n] == reason
            dropped[reason] += tally
    return kept_time[:kept], kept_key[:kept]
