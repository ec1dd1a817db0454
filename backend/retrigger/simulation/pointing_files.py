"""A pointing sequence supplied as a table."""

import math
from itertools import pairwise

from retrigger.errors import InputError
from retrigger.inputs.tables import POSITION, Column, Row, Table, TableSummary, read_table
from retrigger.instrument.clock import DAY_S, SVOM_CLOCK
from retrigger.instrument.frames import Attitude
from retrigger.instrument.model import Instrument
from retrigger.instrument.sky import sun_direction, unit_vector
from retrigger.observation.pointing import Pointing
from retrigger.simulation.mission import MAX_DAYS, MAX_POINTINGS

_COLUMNS = [
    Column("start", aliases=("tstart", "start_time"), is_time=True),
    Column("stop", aliases=("tstop", "stop_time"), is_time=True),
    *POSITION,
    Column("roll", required=False, unit="deg"),
]
_TIME_REMEDY = "Write UTC such as 2026-06-09T12:00:00, or seconds since 2017-01-01."
_LATEST_S = 60 * 365 * DAY_S
_EARLIEST_S = 365 * DAY_S  # anything less is more likely an MJD or an offset than a date


def parse_pointings(data: bytes, source: str, instrument: Instrument) -> list[Pointing]:
    """Columns start, stop, a position and optionally roll. With no roll, +Z faces the Sun."""
    return understand_pointings(data, source, instrument)[0]


def understand_pointings(
    data: bytes, source: str, instrument: Instrument
) -> tuple[list[Pointing], TableSummary]:
    """The pointings in order of time, and how their file was read."""
    table = read_table(data, source, _COLUMNS, max_rows=MAX_POINTINGS)
    if not table:
        remedy = f"Give from 1 to {MAX_POINTINGS:,}, one to a line."
        raise InputError(source, "it holds 0 pointings", remedy)
    starts_s, stops_s = _times_s(table, "start"), _times_s(table, "stop")
    ras_deg, decs_deg = (each.tolist() for each in table.positions_deg())
    read = []
    for row, tstart, tstop, ra_deg, dec_deg in zip(
        table, starts_s, stops_s, ras_deg, decs_deg, strict=True
    ):
        if tstop < tstart + 1:
            raise row.error("stop", "is not a second or more after the start", "Correct it.")
        attitude = _attitude(row, ra_deg, dec_deg, tstart, instrument)
        read.append((Pointing(tstart, tstop, attitude), row))
    read.sort(key=lambda pair: pair[0].tstart)
    for (earlier, other), (later, row) in pairwise(read):
        if later.tstart < earlier.tstop:
            cause = f"falls within the pointing of {other.place}"
            raise row.error("start", cause, "Keep the pointings apart.")
    if read[-1][0].tstop - read[0][0].tstart > MAX_DAYS * DAY_S:
        raise InputError(source, f"it spans over {MAX_DAYS} days", "Check the dates, or split it.")
    return [pointing for pointing, _ in read], table.summary()


def _attitude(
    row: Row, ra_deg: float, dec_deg: float, tstart: float, instrument: Instrument
) -> Attitude:
    if not row.has("roll"):
        sun = sun_direction(SVOM_CLOCK.mjd_tt(tstart))
        return Attitude.from_axes(unit_vector(ra_deg, dec_deg), sun)
    roll_deg = row.number("roll")
    if abs(roll_deg) > 360:
        raise row.error("roll", "is outside -360 to 360", "Give degrees.")
    if row.table.cells["ra"].unit.startswith("rad") and not row.table.cells["roll"].unit:
        remedy = "Name the column roll_rad or roll_deg."
        raise row.error("roll", "has no unit, beside a position in radians", remedy)
    return Attitude(ra_deg, dec_deg, instrument.axes.roll_sign * roll_deg)


def _times_s(table: Table, name: str) -> list[float]:
    """On SVOM's clock, to the millisecond."""
    origin_mjd_tt = float(SVOM_CLOCK.mjd_tt(0))
    elapsed_days = table.times_mjd_tt(name, origin_mjd_tt) - origin_mjd_tt
    times_s = (elapsed_days * DAY_S).round(3).tolist()
    for row, time_s in zip(table, times_s, strict=True):
        if math.isnan(time_s):
            raise row.error(name, "is not a time", _TIME_REMEDY)
        if not _EARLIEST_S <= time_s <= _LATEST_S:
            raise row.error(name, "is not between 2018 and 2076", _TIME_REMEDY)
    return times_s
