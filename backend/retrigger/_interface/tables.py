"""Rows as Astropy tables. A folder's rows and a server's go through the same functions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable

from retrigger._interface.times import times_on
from retrigger.instrument.clock import Clock
from retrigger.telecommand.changes import Change

Rows: TypeAlias = Sequence[Mapping[str, Any]]
Columns: TypeAlias = Mapping[str, type | str]
"""Each column's type, or the unit of a number. A table with no row keeps them."""

MASKED_INTEGER = "masked integer"

WINDOW: Columns = {"tstart": "s", "tstop": "s", "scale": int, "e_min": "keV", "e_max": "keV"}
_PLACE: Columns = {"ra": "deg", "dec": "deg"}
CANDIDATE: Columns = {
    "trigger": str,
    "snr": float,
    "r90_arcmin": "arcmin",
    "known_source": str,
    "flags": str,
    **WINDOW,
    **_PLACE,
    "utc": str,
    "snr_std": float,
    "counts": "ct",
    "span_start": "s",
    "span_stop": "s",
    "first_alert": "s",
    "alerts": int,
    "repeater": MASKED_INTEGER,
}
_DEEP: Columns = {
    "rank": float,
    "false_alerts_per_day": "1 / d",
    "false_alert_method": str,
    "template": str,
    "excess_snr": float,
    "replay": str,
}
ALERT: Columns = {
    "trigger": str,
    "snr": float,
    "sequence": int,
    "slew": bool,
    "cause": str,
    **WINDOW,
    **_PLACE,
    "snr_std": float,
}
PREVIEWED = ["time", "trigger", "ra", "dec", "r90_arcmin", "snr", "known_source", "flags"]
"""The columns of a candidate that fit on a screen."""


def candidate_columns(search: str) -> Columns:
    return {**CANDIDATE, **_DEEP} if search == "deep" else CANDIDATE


def table_of(rows: Rows, columns: Columns, clock: Clock | None = None, **meta: object) -> QTable:
    """`time` leads if there is a clock for `tstart`, then `coord` if there is a position."""
    table = QTable(meta=meta)
    if clock:
        table["time"] = times_on(clock, [row["tstart"] for row in rows])
    if "ra" in columns:
        ra, dec = (column_of([row[name] for row in rows], "deg") for name in _PLACE)
        table["coord"] = SkyCoord(ra, dec, frame="icrs")
    for name, kind in columns.items():
        table[name] = column_of([row[name] for row in rows], kind)
    return table


def column_of(values: Sequence[Any], kind: type | str) -> np.ndarray:
    """A missing text is empty, a missing number NaN, and a missing integer masked."""
    if kind is str:
        return np.array([value or "" for value in values], str)
    if kind == MASKED_INTEGER:
        missing = [value is None for value in values]
        return MaskedColumn([value or 0 for value in values], mask=missing, dtype=int)
    if isinstance(kind, str):
        return u.Quantity(np.array(values, float), kind)
    return np.array(values, kind)


def change_table(changes: Iterable[Change], **meta: object) -> QTable:
    columns = dict.fromkeys(("name", "place", "old", "new"), str)
    return table_of([change.model_dump() for change in changes], columns, None, **meta)
