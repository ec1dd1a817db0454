"""A table's times in Terrestrial Time, from dates, Julian days or seconds since an origin."""

import re
import warnings
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

import erfa
import numpy as np

from retrigger.arrays import Floats
from retrigger.errors import InputError
from retrigger.inputs.tables.cells import Cells, has_value
from retrigger.inputs.tables.columns import TIME_WORDS, heading_key
from retrigger.inputs.tables.units import unit_factor
from retrigger.inputs.text import quote

DAY_S = 86400.0
UNIX_ORIGIN_MJD = 40587.0
TT_MINUS_TAI_S = 32.184
EARLIEST_MJD, LATEST_MJD = 36934.0, 88069.0  # 1960 and 2100
LATEST_BARE_MJD = 66154.0
"""2040. Bare seconds that reach past it are more likely Unix's, GPS's or another mission's."""

_DATE = re.compile(r"(\d{4})[-/](\d\d)[-/](\d\d)(.*?)(?: ?UTC?)?", re.IGNORECASE)
_LEAP_SECOND = re.compile(r"(?<=23:59):60")
_WORD = re.compile("|".join(TIME_WORDS))
_DATE_REMEDY = "Write a date in UTC, such as 2026-06-09T12:00:00."


class Times(NamedTuple):
    """A column of times, and in words how it was read."""

    mjd_tt: Floats
    reading: str


def read_times(cells: Cells, keywords: Mapping[str, str], origin_mjd_tt: float | None) -> Times:
    """`origin_mjd_tt` is what bare seconds count from. With none, they are refused."""
    words = _words(cells)
    named_scale = next((word for word in ("utc", "tai", "tt") if word in words), "")
    scale = (cells.heading.time_scale or named_scale or keywords.get("TIMESYS", "UTC")).upper()
    if scale not in ("UTC", "TAI", "TT", "TDT"):
        cause = f"the column {quote(cells.heading.name)} is in the time scale {quote(scale)}"
        raise InputError(cells.layout.source, cause, "Give it in UTC, TAI or TT.")

    mjd_tt = _dates_mjd_tt(cells, scale)
    readings = [f"dates in {scale}"] if np.isfinite(mjd_tt).any() else []
    numbers = cells.plain_numbers()
    if numbers is None:
        numbers = np.full(len(mjd_tt), np.nan)
        for index in map(int, np.flatnonzero(np.isnan(mjd_tt))):
            if has_value(cells.texts[index]):
                numbers[index] = _number(cells, index)
    if (given := np.isfinite(numbers)).any():
        counted = _counted(cells, numbers, words, scale, keywords, origin_mjd_tt)
        mjd_tt[given] = counted.mjd_tt[given]
        readings.append(counted.reading)
    if len(outside := np.flatnonzero((mjd_tt < EARLIEST_MJD) | (mjd_tt > LATEST_MJD))):
        raise cells.error(int(outside[0]), "is not between 1960 and 2100", _DATE_REMEDY)
    return Times(mjd_tt, " and ".join(readings))


def utc_text(mjd_tt: float) -> str:
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
        *date, clock = erfa.d2dtf("UTC", 3, *erfa.taiutc(*erfa.tttai(erfa.DJM0, mjd_tt)))
    return "{:04d}-{:02d}-{:02d}T{:02d}:{:02d}:{:02d}.{:03d}".format(*date, *clock.item())


def _words(cells: Cells) -> set[str]:
    """Those of `TIME_WORDS` that the heading or its unit holds."""
    key = heading_key(cells.heading.name)
    stem = max((own for own in cells.column.keys if key.startswith(own)), key=len, default="")
    words = re.findall(r"[a-z]+", f"{cells.heading.name} {cells.unit}".casefold())
    return {*words, *_WORD.findall(key.removeprefix(stem) if stem else "")} & set(TIME_WORDS)


def _number(cells: Cells, index: int) -> float:
    try:
        return cells.written_number(index)
    except InputError:
        raise cells.error(index, "is not a time", _DATE_REMEDY) from None


def _dates_mjd_tt(cells: Cells, scale: str) -> Floats:
    """NaN where a cell is no date."""
    fields: dict[int, tuple[float, ...]] = {}
    for index, text in enumerate(cells.texts):
        if not (date := _DATE.fullmatch(text[:60])):
            continue
        clock, leap_s = _LEAP_SECOND.subn(":59", date[4].upper())
        try:
            moment = datetime.fromisoformat(f"{date[1]}-{date[2]}-{date[3]}{clock}")
            moment = moment.astimezone(UTC) if moment.tzinfo else moment
        except (ValueError, OverflowError):
            raise cells.error(index, "is not a time", _DATE_REMEDY) from None
        second = moment.second + leap_s + moment.microsecond / 1e6
        fields[index] = (*moment.timetuple()[:5], second)
    mjd_tt = np.full(len(cells.texts), np.nan)
    if fields:
        *whole, seconds = np.array(list(fields.values())).T
        with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
            day, fraction = erfa.dtf2d(scale, *(each.astype(int) for each in whole), seconds)
        mjd_tt[list(fields)] = _to_tt(day - erfa.DJM0 + fraction, scale)
    return mjd_tt


def _counted(
    cells: Cells,
    numbers: Floats,
    words: set[str],
    scale: str,
    keywords: Mapping[str, str],
    default_origin_mjd_tt: float | None,
) -> Times:
    """Numbers of days or seconds, by what the heading, the unit or the header says of them."""
    unit_s = None if not cells.unit or words & {"mjd", "jd"} else unit_factor(cells.unit, "s")
    if "unix" in words:
        days = numbers * (unit_s or 1) / DAY_S
        return Times(_to_tt(UNIX_ORIGIN_MJD + days, "UTC"), "Unix time")
    origin_mjd = cells.heading.time_origin_mjd
    if origin_mjd is None and unit_s != DAY_S:
        origin_mjd = _reference_mjd(cells, keywords)
    if words & {"mjd", "jd"} or (unit_s == DAY_S and not (origin_mjd and origin_mjd > 0)):
        mjd = np.where(numbers > erfa.DJM0, numbers - erfa.DJM0, numbers)
        return Times(_to_tt(mjd, scale), f"Julian days, or modified ones, in {scale}")
    if cells.unit and unit_s is None and heading_key(cells.unit) not in TIME_WORDS:
        raise cells.unit_error("seconds or days")

    elapsed_days = numbers * (unit_s or 1) / DAY_S
    if origin_mjd is not None:
        origin_mjd_tt = float(_to_tt(np.array([origin_mjd]), scale)[0])
        return Times(origin_mjd_tt + elapsed_days, f"time since MJD {origin_mjd:.6f} {scale}")
    name = cells.column.name
    remedy = f"Write dates in UTC, or name the column {name}_unix, {name}_mjd or {name}_jd."
    if default_origin_mjd_tt is None:
        first = int(np.flatnonzero(np.isfinite(numbers))[0])
        raise cells.error(first, "is a number, and nothing says what it counts from", remedy)
    mjd_tt = default_origin_mjd_tt + elapsed_days
    origin = utc_text(default_origin_mjd_tt)[:10]
    if "met" not in words and len(late := np.flatnonzero(mjd_tt > LATEST_BARE_MJD)):
        cause = f"would be after 2040 in seconds since {origin}, so it may be Unix time"
        raise cells.error(int(late[0]), cause, remedy)
    return Times(mjd_tt, f"seconds since {origin} (assumed)")


def _reference_mjd(cells: Cells, keywords: Mapping[str, str]) -> float | None:
    names = ("MJDREFI", "MJDREFF") if "MJDREFI" in keywords else ("MJDREF",)
    if names[0] not in keywords:
        return None
    try:
        reference_mjd = sum(float(keywords.get(n, "0").upper().replace("D", "E")) for n in names)
    except ValueError:
        reference_mjd = np.nan
    if not 0 <= reference_mjd <= LATEST_MJD:
        raise InputError(cells.layout.source, f"its {names[0]} is not a date", "Correct it.")
    return reference_mjd


def _to_tt(mjd: Floats, scale: str) -> Floats:
    """Dates that are out of range are left for the caller to refuse."""
    converted = mjd.copy()
    if scale == "UTC":
        valid = (mjd >= EARLIEST_MJD) & (mjd <= LATEST_MJD)
        with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
            converted[valid] = erfa.utctai(erfa.DJM0, mjd[valid])[1]
    return converted + (TT_MINUS_TAI_S / DAY_S if scale in ("UTC", "TAI") else 0.0)
