"""Transients that were seen elsewhere, one at a time or in a table.

A table's `error_radius` is in degrees unless it says otherwise, and its `sky_map` names a file
from the table's own folder.
"""

from dataclasses import dataclass
from datetime import datetime
from math import isfinite, isnan
from pathlib import Path

from retrigger.errors import InputError
from retrigger.inputs.tables import NAME, OPTIONAL_POSITION, Column, Row, TableSummary, read_table
from retrigger.instrument.clock import DAY_S, Clock
from retrigger.vetting.targeted.localisation import WHOLE_SKY, Circle, Localisation
from retrigger.vetting.targeted.sky_map_files import SkyMapFile, read_sky_map

MAX_SIGHTINGS = 10_000

_COLUMNS = (
    Column("time", ("trigger_time", "trigtime", "event_time", "t0", "utc", "mjd"), is_time=True),
    Column("name", (*NAME.aliases, "event", "grb", "trigger_name", "superevent_id"), False),
    *OPTIONAL_POSITION,
    Column("error_radius", ("radius", "err", "error", "pos_err"), required=False, unit="deg"),
    Column("sky_map", required=False),
)


@dataclass(frozen=True)
class Sighting:
    """The time and place at which another observatory saw a transient."""

    time: datetime
    """UTC, unless it has a time zone."""
    localisation: Localisation = WHOLE_SKY
    name: str = ""


def make_sighting(
    time: datetime | None,
    sky_map: SkyMapFile | None = None,
    ra_deg: float | None = None,
    dec_deg: float | None = None,
    radius_deg: float | None = None,
    name: str = "",
) -> Sighting:
    """From a user's choices. A sky map's header gives the time and name that are left out."""
    localisation: Localisation = WHOLE_SKY
    if (ra_deg, dec_deg, radius_deg) != (None, None, None):
        if sky_map:
            raise InputError("sky map", "a position was given too", "Give one or the other.")
        if ra_deg is None or dec_deg is None:
            raise InputError("position", "it needs both ra and dec", "Give both, or neither.")
        radius_deg = radius_deg or 0.0
        if not (isfinite(ra_deg) and abs(dec_deg) <= 90 and 0 <= radius_deg <= 180):
            remedy = "Give a dec within 90 degrees of 0, and a radius of 0 to 180 degrees."
            raise InputError("position", "it is out of range", remedy)
        localisation = Circle(ra_deg % 360, dec_deg, radius_deg)
    if sky_map:
        localisation, time, name = sky_map.sky_map, time or sky_map.time, name or sky_map.name
    if time is None:
        cause = "the sky map's header has none" if sky_map else "none was given"
        raise InputError("time", cause, "Give the time in UTC, such as 2026-06-09T12:00:00.")
    return Sighting(time, localisation, name)


def read_sightings(
    data: bytes, source: str, folder: Path | None = None
) -> tuple[list[Sighting], TableSummary]:
    """The column sky_map names files in `folder`. With no folder, it is refused."""
    table = read_table(data, source, _COLUMNS, max_rows=MAX_SIGHTINGS)
    if not len(table):
        raise InputError(source, "it lists no time", "Give one row for each time.")
    times_mjd_tt = table.times_mjd_tt("time")
    positions_deg = table.positions_deg(allow_missing=True)
    sightings = []
    for row, mjd_tt, ra_deg, dec_deg in zip(table, times_mjd_tt, *positions_deg, strict=True):
        if isnan(mjd_tt):
            raise row.error("time", "is empty", "Give every row a time.")
        # A day's number holds a time to about a microsecond.
        time = Clock(int(mjd_tt), 0.0).to_datetime(mjd_tt % 1 * DAY_S)
        localisation = _localisation(row, float(ra_deg), float(dec_deg), folder)
        sightings.append(Sighting(time, localisation, row.text("name")))
    if "ra" in table.cells and "error_radius" not in table.cells:
        table.notes.append("There is no column error_radius, so each position is taken as exact.")
    return sightings, table.summary()


def _localisation(row: Row, ra_deg: float, dec_deg: float, folder: Path | None) -> Localisation:
    if row.has("sky_map"):
        if folder is None:
            remedy = "Upload each sky map by itself, or use `retrigger targeted --times`."
            raise row.error("sky_map", "names a file that is not here", remedy)
        path = folder / row.text("sky_map")
        if not path.is_file():
            raise row.error("sky_map", "is not a file", "Give its path from the list's folder.")
        return read_sky_map(path).sky_map
    if isnan(ra_deg) or isnan(dec_deg):
        return WHOLE_SKY
    radius_deg = row.optional_number("error_radius") or 0.0
    if not 0 <= radius_deg <= 180:
        raise row.error("error_radius", "is not between 0 and 180 degrees", "Correct it.")
    return Circle(ra_deg, dec_deg, radius_deg)
