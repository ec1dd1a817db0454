"""From a table's own way of writing times to seconds on the dump's clock."""

import math
import warnings
from collections.abc import Iterable, Mapping

import erfa

from retrigger.arrays import Floats
from retrigger.errors import InputError
from retrigger.inputs.fits import Unit
from retrigger.instrument.clock import DAY_S, SVOM_CLOCK, Clock

# Files round one epoch to different numbers of digits; no mission has two epochs this close.
SAME_EPOCH_S = 0.1
_SECONDS = dict.fromkeys(("s", "sec", "second", "seconds"), 1.0)
_SECONDS |= dict.fromkeys(("d", "day", "days"), DAY_S) | {"ms": 1e-3, "us": 1e-6}
_TO_TT_S = {"TT": 0.0, "TDT": 0.0, "TAI": 32.184, "GPS": 51.184}


def unit_factor(table: Unit, key: str, written: str, factors: Mapping[str, float]) -> float:
    """The factor for a unit, in any letter case. An unknown unit is refused, never guessed."""
    for name, factor in factors.items():
        if name.lower() == written.lower():
            return factor
    cause = f"the unit of {key} is {written!r}, which is not understood"
    raise InputError(table.label, cause, f"Use one of {', '.join(factors)}.")


def clock_of(table: Unit) -> Clock | None:
    """The epoch that a header declares, if it declares one."""
    header = table.header
    whole, fraction = header.number("MJDREFI"), header.number("MJDREFF")
    if whole is None or (fraction is None and header.text("MJDREF")):
        whole, fraction = header.number("MJDREF"), 0.0
    if whole is None:
        return None
    day = math.floor(whole)
    fraction = whole - day + (fraction or 0.0)
    if not (0 <= day < 100_000 and abs(fraction) < 2):
        cause = f"MJDREF is {day + fraction:g}, which is not a Modified Julian Date of our era"
        raise InputError(table.label, cause, "Correct the keyword.")
    system = (header.text("TIMESYS") or "TT").upper()
    if system == "UTC":
        with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
            fraction += (32.184 + float(erfa.dat(*erfa.jd2cal(erfa.DJM0, day)))) / DAY_S
    elif system in _TO_TT_S:
        fraction += _TO_TT_S[system] / DAY_S
    else:
        cause = f"TIMESYS is {system!r}, but the trigger needs times as recorded on board"
        raise InputError(table.label, cause, "Use the file in TT, before barycentring.")
    clock = Clock(day, fraction)
    return clock if epoch_offset_s(clock, SVOM_CLOCK) else SVOM_CLOCK


def epoch_offset_s(clock: Clock, reference: Clock) -> float:
    """What to add to a time on `clock` to put it on `reference`."""
    offset_s = (clock.mjd_day - reference.mjd_day) * DAY_S
    offset_s += (clock.mjd_fraction - reference.mjd_fraction) * DAY_S
    return 0.0 if abs(offset_s) < SAME_EPOCH_S else round(offset_s, 6)


def common_clock(event_tables: Iterable[Unit]) -> Clock:
    """The event files' clock; the earliest, should they have several."""
    clocks = []
    for table in event_tables:
        if (clock := clock_of(table)) is None:
            cause = "the header has neither MJDREF nor MJDREFI, so its times have no origin"
            raise InputError(table.label, cause, "Add the keyword.")
        clocks.append(clock)
    return min(clocks, key=lambda clock: clock.mjd_day + clock.mjd_fraction)


class TimeAxis:
    """A table with no epoch of its own is taken to share the dump's."""

    def __init__(self, table: Unit, clock: Clock) -> None:
        self._table = table
        header = table.header
        columns = [table.columns[name] for name in ("TIME", "START") if name in table.columns]
        written = header.text("TIMEUNIT") or (columns and columns[0].unit) or "s"
        self._header_unit_s = unit_factor(table, "time", written, _SECONDS)
        zero = header.number("TIMEZERO")
        if header.text("TIMEZERI"):
            zero = (header.number("TIMEZERI") or 0.0) + (header.number("TIMEZERF") or 0.0)
        self._zero_s = (zero or 0.0) * self._header_unit_s
        self.epoch_offset_s = epoch_offset_s(clock_of(table) or clock, clock)

    def line(self, name: str) -> tuple[float, float]:
        """The factor and the offset that turn the values of a column into seconds."""
        written = self._table.numeric(name).unit
        unit_s = unit_factor(self._table, name, written, _SECONDS) if written else None
        return unit_s or self._header_unit_s, self._zero_s + self.epoch_offset_s

    def read(self, name: str) -> Floats:
        unit_s, offset_s = self.line(name)
        return self._table.numbers(name) * unit_s + offset_s

    @property
    def spans(self) -> list[tuple[float, float]]:
        """TSTART and TSTOP, with TIMEZERO and without: writers differ on whether it applies."""
        start, stop = self._table.header.number("TSTART"), self._table.header.number("TSTOP")
        if start is None or stop is None or stop <= start:
            return []
        offsets_s = {self.epoch_offset_s, self.epoch_offset_s + self._zero_s}
        unit_s = self._header_unit_s
        return [(start * unit_s + shift, stop * unit_s + shift) for shift in sorted(offsets_s)]
