"""A table's positions in ICRS degrees, whatever its units, notation and frame."""

import math
from collections.abc import Mapping

import numpy as np

from retrigger.arrays import Floats
from retrigger.errors import InputError
from retrigger.inputs.angles import is_sexagesimal, parse_angle_deg
from retrigger.inputs.tables.cells import Cells, has_value
from retrigger.inputs.tables.columns import heading_key
from retrigger.inputs.tables.frames import ICRS, Frame, to_icrs
from retrigger.inputs.tables.position_columns import DEC_PARTS, RA_PARTS, SIGN
from retrigger.inputs.tables.units import unit_factor
from retrigger.inputs.tables.writing import without_apostrophe
from retrigger.inputs.text import quote

AGREEMENT_DEG = 0.1
"""Between two columns for one coordinate: room for rounding and for proper motion."""

_HOURS = {"h", "hr", "hour", "hours", "hourangle", "hms", "hhmmss", "hhmmsss", "hhmmssss"}
_SEXAGESIMAL_DEGREES = {"dms", "ddmmss", "ddmmsss", "sddmmss"}
_ANGLE_REMEDY = "Write degrees, or all three fields as in 05:34:31.9 (hours) and +22:00:52."


def positions_deg(
    cells: Mapping[str, Cells], frame: Frame | None, allow_missing: bool
) -> tuple[Floats, Floats]:
    frame = frame or ICRS
    longitude, latitude = (_coordinate_deg(cells, name, frame) for name in ("ra", "dec"))
    lowest_deg = 0 if frame.is_equatorial else -180
    _require_within(cells["ra"], longitude, lowest_deg, 360, allow_missing)
    _require_within(cells["dec"], latitude, -90, 90, allow_missing)
    known = np.isfinite(longitude) & np.isfinite(latitude)
    ra_deg, dec_deg = np.full((2, len(known)), np.nan)
    if known.any():
        _question_undeclared_units(cells, frame, longitude[known], latitude[known])
        ra_deg[known], dec_deg[known] = to_icrs(frame, longitude[known], latitude[known])
    return ra_deg, dec_deg


def _coordinate_deg(cells: Mapping[str, Cells], name: str, frame: Frame) -> Floats:
    """From the chosen column, once any rival is seen to agree."""
    chosen, *rivals = (each for key, each in cells.items() if key.split()[0] == name)
    angles_deg = _column_deg(chosen, cells, frame)
    for rival in rivals:
        difference_deg = (_column_deg(rival, cells, frame) - angles_deg + 180) % 360 - 180
        if len(differing := np.flatnonzero(abs(difference_deg) > AGREEMENT_DEG)):
            names = f"{quote(chosen.heading.name)} and {quote(rival.heading.name)}"
            place = chosen.layout.place(int(differing[0]))
            cause = f"the columns {names} are both {name}, and differ on {place}"
            raise InputError(chosen.layout.source, cause, "Keep one of them.")
    return angles_deg


def _column_deg(column: Cells, cells: Mapping[str, Cells], frame: Frame) -> Floats:
    name = column.heading.name.casefold()
    if name == "rah" and cells.keys() & RA_PARTS.keys():
        return 15 * _sum_of_parts(column, cells, RA_PARTS)
    if name == "ded" and SIGN in cells:
        signs = cells[SIGN]
        for index, sign in enumerate(signs.texts):
            if without_apostrophe(sign) not in ("", "+", "-", "−", "–"):
                raise signs.error(index, "is not a sign", "Write + or -.")
        is_south = np.array([sign.endswith(("-", "−", "–")) for sign in signs.texts], dtype=bool)
        degrees = column.written_numbers()
        return np.where(is_south | (degrees < 0), -1, 1) * _sum_of_parts(column, cells, DEC_PARTS)
    return _angles_deg(column, is_ra=frame.is_equatorial and column.column.name == "ra")


def _sum_of_parts(first: Cells, cells: Mapping[str, Cells], parts: Mapping[str, float]) -> Floats:
    """Catalogues leave the seconds empty where a position is coarse."""
    total = abs(first.written_numbers())
    for name in filter(cells.__contains__, parts):
        values = np.nan_to_num(cells[name].written_numbers())
        highest = 600 if name[2:] in ("dm", "ds") else 60
        _require_within(cells[name], values, 0, highest, allow_missing=True)
        total += values * parts[name]
    return total


def _angles_deg(cells: Cells, is_ra: bool) -> Floats:
    unit_key = heading_key(cells.unit)
    if not cells.unit or unit_key in _SEXAGESIMAL_DEGREES:
        factor: float | None = 1.0
    else:
        factor = 15.0 if is_ra and unit_key in _HOURS else unit_factor(cells.unit, "deg")
    if factor is None:
        raise cells.unit_error("degrees")
    if (plain := cells.plain_numbers()) is not None:
        return plain if factor == 1 else (plain * factor).round(11)

    in_hours = is_ra and unit_key not in _SEXAGESIMAL_DEGREES
    angles_deg = np.full(len(cells.texts), np.nan)
    for index, text in enumerate(map(without_apostrophe, cells.texts)):
        if not has_value(text):
            continue
        try:
            angle = parse_angle_deg(text, cells.layout.decimal_mark, sexagesimal_hours=in_hours)
        except ValueError as failure:
            raise cells.error(index, str(failure), _ANGLE_REMEDY) from None
        angles_deg[index] = angle if factor == 1 or is_sexagesimal(text) else angle * factor
    return angles_deg


def _require_within(cells: Cells, values: Floats, low: int, high: int, allow_missing: bool) -> None:
    if not allow_missing and len(missing := np.flatnonzero(np.isnan(values))):
        raise cells.error(int(missing[0]), "is no position", "Give one, or remove the row.")
    if len(outside := np.flatnonzero((values < low) | (values > high))):
        remedy = "Correct it, or declare the column's unit."
        raise cells.error(int(outside[0]), f"is outside {low} to {high}", remedy)


def _question_undeclared_units(
    cells: Mapping[str, Cells], frame: Frame, longitude: Floats, latitude: Floats
) -> None:
    """Refuse bare numbers that can hardly be degrees: a guess either way could be silently wrong.

    What radians can express is 0.05% of the sky in degrees, and what hours can is 7%.
    """
    first, second = cells["ra"], cells["dec"]
    if first.unit and second.unit:
        return
    bare = [each for each in (first, second) if _is_bare(each)]
    names = " and ".join(quote(each.heading.name) for each in bare)
    source = first.layout.source

    fits_radians = abs(longitude).max() <= 2 * math.pi and abs(latitude).max() <= math.pi / 2
    is_precise = (longitude != longitude.round(2)).any() or (latitude != latitude.round(2)).any()
    if len(bare) == 2 and fits_radians and is_precise:
        cause = f"{names} have no unit, and are as small as if they were in radians"
        stems = ("ra", "dec") if frame.is_equatorial else (first.heading.name, second.heading.name)
        choices = [" and ".join(f"{stem}_{unit}" for stem in stems) for unit in ("rad", "deg")]
        raise InputError(source, cause, f"Name the columns {choices[0]}, or {choices[1]}.")

    # A true field is about as wide as it is high. In hours, it seems 15 times too narrow.
    height_deg = np.ptp(latitude)
    is_narrow = len(latitude) >= 5 and height_deg > max(3, 6 * np.ptp(longitude))
    fits_hours = frame.is_equatorial and longitude.max() < 24 and (height_deg > 24 or is_narrow)
    if bare and bare[0] is first and fits_hours:
        cause = "every ra is below 24 although dec ranges widely, as if it were in hours"
        raise InputError(source, cause, "Name the column ra_hours or ra_deg.")


def _is_bare(cells: Cells) -> bool:
    """Whether neither the file's header nor the way of writing gives a unit."""
    return not cells.unit and not any(map(is_sexagesimal, cells.texts[:100]))
