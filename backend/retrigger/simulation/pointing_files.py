"""A pointing sequence supplied as a table."""

from datetime import datetime
from itertools import pairwise

from retrigger.errors import InputError
from retrigger.inputs.tables import Column, Row, read_table
from retrigger.instrument.clock import DAY_S, SVOM_CLOCK
from retrigger.instrument.frames import Attitude
from retrigger.instrument.model import Instrument
from retrigger.instrument.sky import sun_direction, unit_vector
from retrigger.observation.pointing import Pointing
from retrigger.simulation.mission import MAX_DAYS, MAX_POINTINGS

_COLUMNS = [
    Column("start", aliases=("tstart", "start_utc")),
    Column("stop", aliases=("tstop", "stop_utc")),
    Column("ra", aliases=("ra_deg",)),
    Column("dec", aliases=("dec_deg",)),
    Column("roll", aliases=("roll_deg",), required=False),
]
_TIME_REMEDY = "Write UTC such as 2026-06-09T12:00:00, or seconds since 2017-01-01."
_LATEST_S = 60 * 365 * DAY_S
_EARLIEST_S = 365 * DAY_S  # anything less is more likely an MJD or an offset than a date


def parse_pointings(data: bytes, source: str, instrument: Instrument) -> list[Pointing]:
    """Columns start, stop, ra, dec and optionally roll. With no roll, +Z faces the Sun."""
    rows = read_table(data, source, _COLUMNS)
    if not 0 < len(rows) <= MAX_POINTINGS:
        remedy = f"Give from 1 to {MAX_POINTINGS:,}, one to a line."
        raise InputError(source, f"it holds {len(rows):,} pointings", remedy)
    read = sorted(((_pointing(row, instrument), row) for row in rows), key=lambda p: p[0].tstart)
    for (earlier, other), (later, row) in pairwise(read):
        if later.tstart < earlier.tstop:
            cause = f"falls within the pointing of line {other.line}"
            raise row.error("start", cause, "Keep the pointings apart.")
    if read[-1][0].tstop - read[0][0].tstart > MAX_DAYS * DAY_S:
        raise InputError(source, f"it spans over {MAX_DAYS} days", "Check the dates, or split it.")
    return [pointing for pointing, _ in read]


def _pointing(row: Row, instrument: Instrument) -> Pointing:
    tstart, tstop = _time_s(row, "start"), _time_s(row, "stop")
    if tstop < tstart + 1:
        raise row.error("stop", "is not a second or more after the start", "Correct it.")
    ra_deg, dec_deg = _angle(row, "ra", 0, 360), _angle(row, "dec", -90, 90)
    if row.has("roll"):
        z_angle_deg = instrument.axes.roll_sign * _angle(row, "roll", -360, 360)
        return Pointing(tstart, tstop, Attitude(ra_deg, dec_deg, z_angle_deg))
    sun = sun_direction(SVOM_CLOCK.mjd_tt(tstart))
    return Pointing(tstart, tstop, Attitude.from_axes(unit_vector(ra_deg, dec_deg), sun))


def _angle(row: Row, name: str, low_deg: int, high_deg: int) -> float:
    angle_deg = row.number(name)
    if not low_deg <= angle_deg <= high_deg:
        raise row.error(name, f"is outside {low_deg} to {high_deg}", "Give degrees.")
    return angle_deg


def _time_s(row: Row, name: str) -> float:
    text = row.text(name)
    try:
        if text[4:5] == "-":
            time_s = round(SVOM_CLOCK.from_datetime(datetime.fromisoformat(text)), 3)
        else:
            time_s = row.number(name)
    except (ValueError, OverflowError, InputError):
        raise row.error(name, "is not a time", _TIME_REMEDY) from None
    if not _EARLIEST_S <= time_s <= _LATEST_S:
        raise row.error(name, "is not between 2018 and 2076", _TIME_REMEDY)
    return time_s
