"""Read an event table in blocks, whatever its size."""

from functools import partial
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Floats, Integers
from retrigger.dumps.files.products import Product
from retrigger.dumps.files.time_axis import TimeAxis
from retrigger.dumps.photons.decoding import (
    DROP_REASONS,
    Bytes,
    Cells,
    cells_of,
    decode_events,
    packed,
)
from retrigger.dumps.photons.energy_scale import EnergyScale
from retrigger.dumps.photons.kernels import LATEST_TIME_SECONDS
from retrigger.dumps.photons.sorting import Batch, Block, to_photons
from retrigger.errors import InputError
from retrigger.inputs.fits import Unit
from retrigger.inputs.fits_columns import Column
from retrigger.instrument.clock import Clock
from retrigger.instrument.model import Instrument
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV

BLOCK_ROWS = 2**16
MAX_ROW_BYTES = 1024
# A block is expected to hold nothing earlier than this before its first few rows.
STEP_BACK_S = 0.1
_GLANCE_ROWS = 16
_HIGHEST_KEV = 1000
_HIGHEST_RATE_PER_S = 5e6


class _Seen(NamedTuple):
    """Running totals over the rows read so far."""

    dropped: Integers
    first_time: float
    last_time: float
    word_sum: int


class EventTable:
    """One event extension. Load its `blocks`, as often as need be, then `conclude`."""

    def __init__(self, table: Unit, product: Product, instrument: Instrument, clock: Clock) -> None:
        layout = instrument.events
        self.table, self.product, self.axis = table, product, TimeAxis(table, clock)
        self._shape = instrument.detector.shape
        self._time, self._time_line = table.numeric("TIME"), self.axis.line("TIME")
        self._row = table.numeric(layout.row_column)
        self._column = table.numeric(layout.column_column)
        self._flag = table.numeric(layout.flag_column) if layout.flag_column else None
        self.energy = EnergyScale(table, product, layout)
        if table.shape[1] > MAX_ROW_BYTES:
            cause = f"its rows are {table.shape[1]:,} bytes wide, too wide for an event list"
            raise InputError(table.label, cause, "Remove the columns that hold arrays.")
        checksum = table.header.text("DATASUM") or ""
        has_checksum = checksum.isdecimal() and not table.header.count("PCOUNT", 0)
        self._checksum = int(checksum) if has_checksum else None
        self._seen: dict[int, _Seen] = {}
        self.dropped = np.zeros(len(DROP_REASONS), np.int64)
        self.first_time, self.last_time, self.checksum_holds = np.inf, -np.inf, True
        if table.rows:
            self._check_first_block()

    def blocks(self) -> list[Block]:
        blocks, first_time = [], -np.inf
        unit_s, offset_s = self._time_line
        for start in range(0, self.table.rows, BLOCK_ROWS):
            time = self._time.decode(self._read(start, _GLANCE_ROWS)) * unit_s + offset_s
            if len(time := time[np.abs(time) < LATEST_TIME_SECONDS]):
                first_time = float(time.min()) - STEP_BACK_S
            blocks.append(Block(first_time, partial(self._load, start)))
        return blocks

    def conclude(self) -> None:
        """Add up what the blocks held, and refuse times that can only have a wrong unit."""
        seen, label = self._seen.values(), self.table.label
        self.dropped = sum((block.dropped for block in seen), np.zeros_like(self.dropped))
        first = self.first_time = min((block.first_time for block in seen), default=np.inf)
        last = self.last_time = max((block.last_time for block in seen), default=-np.inf)
        if self._checksum is not None:
            total = sum(block.word_sum for block in seen)
            self.checksum_holds = (total - self._checksum) % (2**32 - 1) == 0
        kept = self.table.rows - int(self.dropped.sum())
        if kept > 1000 and last - first < kept / _HIGHEST_RATE_PER_S:
            cause = f"its {kept:,} events span only {last - first:.3g} s"
            raise InputError(label, cause, "If TIME is in days, set TIMEUNIT to d.")
        spans = self.axis.spans
        if kept and spans and all(last < start or stop < first for start, stop in spans):
            cause = f"its times ({first:.3f} to {last:.3f} s) lie wholly outside "
            cause += f"TSTART to TSTOP ({spans[0][0]:.3f} to {spans[0][1]:.3f} s)"
            raise InputError(label, cause, "Check the unit of TIME, TIMEUNIT and TIMEZERO.")

    def _load(self, start: int) -> Batch:
        rows = self._read(start, BLOCK_ROWS)
        columns = (
            cells_of(rows, self._time, _is_plain(self._time, "D"), np.asarray),
            _index_cells(rows, self._row),
            _index_cells(rows, self._column),
            self.energy.cells(rows),
            cells_of(rows, self._flag, _is_plain(self._flag, "B"), lambda flag: flag != 0)
            if self._flag
            else packed(np.zeros(len(rows), np.uint8)),
        )
        time, key, dropped = decode_events(
            len(rows), columns, self._time_line, self.energy.by_channel, self._shape
        )
        first, last = float(time.min(initial=np.inf)), float(time.max(initial=-np.inf))
        word_sum = 0 if self._checksum is None else _word_sum(rows)
        self._seen[start] = _Seen(dropped, first, last, word_sum)
        return time, key

    def _read(self, start: int, count: int) -> Bytes:
        width = self.table.shape[1]
        rows = np.empty((min(count, self.table.rows - start), width), np.uint8)
        with self.table.path.open("rb") as stream:
            stream.seek(self.table.data_offset + start * width)
            if stream.readinto(rows.data) != rows.size:
                cause = "the file shrank while it was being read"
                raise InputError(self.table.label, cause, "Wait until it is whole and try again.")
        return rows

    def _check_first_block(self) -> None:
        """Refuse what can only be a wrong unit or type, rather than image nonsense."""
        label, photons = self.table.label, to_photons(self._load(0))
        if self._time.code == "E":
            stored_s = np.abs(photons.time - self._time_line[1] - self._time.zero)
            if stored_s.max(initial=0) > 2**14:
                cause = "TIME is in single precision, too coarse at these values for 10 ms windows"
                raise InputError(label, cause, "Use the original file, whose times are doubles.")
        # Energies in MeV read as keV are nearly 0, and so among those dropped.
        energy = np.append(photons.energy, np.zeros(self._seen[0].dropped[-1]))
        median_kev = np.median(energy) / ENERGY_STEPS_PER_KEV if len(energy) > 10 else None
        if median_kev is not None and not 1 < median_kev < _HIGHEST_KEV:
            found = f"{median_kev:.2f} keV" if median_kev <= 1 else f"over {_HIGHEST_KEV} keV"
            cause = f"the median energy, from {self.energy.origin}, reads as {found}"
            raise InputError(label, cause, "Set that column's TUNIT keyword to keV or eV.")


def _is_plain(column: Column, code: str) -> bool:
    return (column.code, column.scale, column.zero, column.null) == (code, 1, 0, None)


def _index_cells(rows: Bytes, column: Column) -> Cells:
    def to_byte(index: Floats) -> Bytes:
        return np.where((index >= 0) & (index < 255), index, 255).astype(np.uint8)

    return cells_of(rows, column, _is_plain(column, "B"), to_byte)


def _word_sum(rows: Bytes) -> int:
    data = rows.ravel() if rows.size % 4 == 0 else np.pad(rows.ravel(), (0, -rows.size % 4))
    return int(data.view(">u4").sum(dtype=np.uint64))
