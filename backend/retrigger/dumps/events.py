"""Read an event table in blocks, whatever its size."""

from collections.abc import Callable
from functools import partial

import numpy as np

from retrigger.arrays import Floats
from retrigger.dumps.decoding import DROP_REASONS, Field, Rows, decode_events, time_range
from retrigger.dumps.products import Product, tables_named
from retrigger.dumps.sorting import Batch, Block, to_photons
from retrigger.dumps.time_axis import TimeAxis, unit_factor
from retrigger.errors import InputError
from retrigger.inputs.fits import Unit
from retrigger.instrument.clock import Clock
from retrigger.instrument.model import Instrument
from retrigger.trigger.observation import ENERGY_STEPS_PER_KEV

BLOCK_ROWS = 2**16
MAX_ROW_BYTES = 4096
_UNITS_PER_KEV = {"keV": 1.0, "eV": 1000.0, "MeV": 0.001}
_HIGHEST_KEV = 1000
_HIGHEST_RATE_PER_S = 5e6
_MAX_CHANNELS = 2**16


class EventTable:
    """One event extension. `scan` it, then load the blocks it returns."""

    def __init__(self, table: Unit, product: Product, instrument: Instrument, clock: Clock) -> None:
        layout = instrument.events
        self.table, self.product = table, product
        self.axis = TimeAxis(table, clock)
        self.dropped = np.zeros(len(DROP_REASONS), np.int64)
        self.first_time, self.last_time = np.inf, -np.inf
        self.checksum_holds = True
        self._shape = instrument.detector.shape
        energy, self._energy_by_channel, self.energy_origin = _energy(table, product, instrument)
        self._fields = (
            Field.of(table.numeric("TIME"), *self.axis.line("TIME")),
            Field.of(table.numeric(layout.row_column)),
            Field.of(table.numeric(layout.column_column)),
            energy,
            Field.of(table.numeric(layout.flag_column)) if layout.flag_column else Field(),
        )
        if table.shape[1] > MAX_ROW_BYTES:
            cause = f"its rows are {table.shape[1]:,} bytes wide, too wide for an event list"
            raise InputError(table.label, cause, "Remove the columns that hold arrays.")

    def scan(self, tick: Callable[[int], None]) -> list[Block]:
        """Find each block's time range, and verify the checksum if there is one."""
        expected = self.table.header.text("DATASUM") or ""
        verify = expected.isdecimal() and not self.table.header.count("PCOUNT", 0)
        blocks, total = [], 0
        for start in range(0, self.table.rows, BLOCK_ROWS):
            rows = self._read(start)
            first, last = time_range(rows, self._fields[0])
            self.first_time, self.last_time = min(self.first_time, first), max(self.last_time, last)
            # A block with no valid time is still loaded, so that its rows are counted.
            blocks.append(Block(min(first, last), last, len(rows), partial(self._load, start)))
            total += _word_sum(rows) if verify else 0
            tick(len(rows))
        self.checksum_holds = not verify or (total - int(expected)) % (2**32 - 1) == 0
        if self.table.rows:
            self._check_scales()
        return blocks

    def _load(self, start: int, tally: bool = True) -> Batch:
        dropped = self.dropped if tally else self.dropped.copy()
        rows = self._read(start)
        return decode_events(rows, self._fields, self._energy_by_channel, self._shape, dropped)

    def _read(self, start: int) -> Rows:
        width = self.table.shape[1]
        rows = np.empty((min(BLOCK_ROWS, self.table.rows - start), width), np.uint8)
        with self.table.path.open("rb") as stream:
            stream.seek(self.table.data_offset + start * width)
            if stream.readinto(rows.data) != rows.size:
                cause = "the file shrank while it was being read"
                raise InputError(self.table.label, cause, "Wait until it is whole and try again.")
        return rows

    def _check_scales(self) -> None:
        """Refuse what can only be a wrong unit or type, rather than image nonsense."""
        label, time = self.table.label, self.table.numeric("TIME")
        if time.code == "E":
            first, last = time_range(self._read(0), Field.of(time, self.axis.line("TIME")[0]))
            if first <= last and max(-first, last) > 2**14:
                cause = "TIME is in single precision, too coarse at these values for 10 ms windows"
                raise InputError(label, cause, "Use the original file, whose times are doubles.")
        energy_kev = to_photons(self._load(0, tally=False)).energy / ENERGY_STEPS_PER_KEV
        if len(energy_kev) > 10 and not 1 < (median := np.median(energy_kev)) < _HIGHEST_KEV:
            found = f"{median:.2f} keV" if median <= 1 else f"over {_HIGHEST_KEV} keV"
            cause = f"the median energy, from {self.energy_origin}, reads as {found}"
            raise InputError(label, cause, "Set that column's TUNIT keyword to keV or eV.")
        duration_s = self.last_time - self.first_time
        if self.table.rows > 1000 and 0 <= duration_s < self.table.rows / _HIGHEST_RATE_PER_S:
            cause = f"its {self.table.rows:,} events span only {duration_s:.3g} s"
            raise InputError(label, cause, "If TIME is in days, set TIMEUNIT to d.")
        spans = self.axis.spans
        apart = all(self.last_time < start or stop < self.first_time for start, stop in spans)
        if spans and apart and self.first_time <= self.last_time:
            cause = f"its times ({self.first_time:.3f} to {self.last_time:.3f} s) lie wholly "
            cause += f"outside TSTART to TSTOP ({spans[0][0]:.3f} to {spans[0][1]:.3f} s)"
            raise InputError(label, cause, "Check the unit of TIME, TIMEUNIT and TIMEZERO.")


def _word_sum(rows: Rows) -> int:
    data = rows.ravel() if rows.size % 4 == 0 else np.pad(rows.ravel(), (0, -rows.size % 4))
    return int(data.view(">u4").sum(dtype=np.uint64))


def _units_per_kev(table: Unit, name: str) -> float:
    return unit_factor(table, name, table.numeric(name).unit or "keV", _UNITS_PER_KEV)


def _energy(table: Unit, product: Product, instrument: Instrument) -> tuple[Field, Floats, str]:
    """The field, any table by channel (both in steps of the prepared format) and their origin."""
    layout, steps, no_table = instrument.events, ENERGY_STEPS_PER_KEV, np.empty(0)
    if (layout.energy_column or "").upper() in table.columns or not layout.channel_column:
        energy = table.numeric(layout.energy_column or "ENERGY")
        field = Field.of(energy, steps / _units_per_kev(table, energy.name))
        return field, no_table, f"column {energy.name}"
    channel = table.numeric(layout.channel_column)
    if bounds := tables_named([product], "EBOUNDS"):
        return Field.of(channel), _channel_centres_kev(bounds[0]) * steps, "the EBOUNDS table"
    zero, width = layout.channel_zero_kev, layout.channel_width_kev
    origin = f"the instrument's scale, {zero:g} + {width:g} {channel.name} keV"
    return Field.of(channel, width * steps, zero * steps), no_table, origin


def _channel_centres_kev(bounds: Unit) -> Floats:
    """By channel, with NaN for those not listed."""
    channels = bounds.numbers("CHANNEL")
    if not len(channels) or not np.all((channels >= 0) & (channels < _MAX_CHANNELS)):
        cause = "its EBOUNDS table is empty or has channels outside 0 to 65535"
        raise InputError(bounds.label, cause, "Correct or remove that table.")
    low, high = (bounds.numbers(name) / _units_per_kev(bounds, name) for name in ("E_MIN", "E_MAX"))
    centres = np.full(_MAX_CHANNELS, np.nan)
    centres[channels.astype(int)] = (low + high) / 2
    return centres
