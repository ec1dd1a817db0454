"""Astropy's `Time`, to and from the seconds of a file's own axis.

ERFA changes the scale. Astropy would first look for a new table of leap seconds on the network,
and the only way to stop it is a global setting that belongs to the user.
"""

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TypeAlias

import erfa
import numpy as np
from astropy.time import Time
from numpy.typing import ArrayLike

from retrigger.errors import InputError
from retrigger.instrument.clock import DAY_S, Clock

Moment: TypeAlias = Time | datetime | str
"""Text is ISO 8601. With no zone, text and a `datetime` are UTC."""


def times_on(clock: Clock, seconds: ArrayLike) -> Time:
    """In UTC."""
    days, rest_s = np.divmod(np.asarray(seconds, float), DAY_S)
    tt = erfa.DJM0 + clock.mjd_day + days, clock.mjd_fraction + rest_s / DAY_S
    with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
        times = Time(*erfa.taiutc(*erfa.tttai(*tt)), format="jd", scale="utc")
    times.format = "isot"
    return times


def seconds_on(clock: Clock, moment: Moment, name: str) -> float:
    time = _as_time(moment, name)
    if time.scale == "utc":
        with warnings.catch_warnings(action="ignore", category=erfa.ErfaWarning):
            whole, part = erfa.taitt(*erfa.utctai(time.jd1, time.jd2))
    else:
        whole, part = time.tt.jd1, time.tt.jd2
    return float((whole - erfa.DJM0 - clock.mjd_day) * DAY_S + (part - clock.mjd_fraction) * DAY_S)


def utc_times(texts: Sequence[str]) -> Time:
    """From ISO 8601, as a server or a report gives it."""
    return Time(np.array([_without_zone(text) for text in texts], str), format="isot", scale="utc")


def utc_datetime(moment: Moment, name: str) -> datetime:
    clock = Clock(51544, 0.0)
    return clock.to_datetime(seconds_on(clock, moment, name))


def _without_zone(text: str) -> str:
    if text.endswith("Z") or not re.search(r"[+-]\d\d:\d\d$", text):
        return text.removesuffix("Z")
    return datetime.fromisoformat(text).astimezone(UTC).replace(tzinfo=None).isoformat()


def _as_time(moment: Moment, name: str) -> Time:
    # A bare number is refused: it could be mission time, Unix time or an MJD.
    remedy = "Give one Time, a datetime, or UTC text such as 2026-02-25T08:51:04.859."
    if isinstance(moment, Time) and moment.isscalar:
        return moment
    if isinstance(moment, datetime):
        return Time(moment, scale="utc")
    if isinstance(moment, str) and "-" in moment:
        text = moment.strip().removesuffix("UTC").strip()
        try:
            return Time(datetime.fromisoformat(text), scale="utc")
        except ValueError:
            try:
                return Time(text, scale="utc")  # a leap second, which `datetime` cannot hold
            except ValueError:
                pass
    raise InputError(name, f"cannot use {moment!r}", remedy)
