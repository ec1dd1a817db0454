"""Which of a table's columns give its positions, and in which frame.

Published tables often give them several times over: in two equinoxes, in Galactic coordinates
too, or as hours, minutes and seconds in a column each.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from retrigger.errors import InputError
from retrigger.inputs.tables import frames
from retrigger.inputs.tables.columns import Column, Found, Match, heading_key
from retrigger.inputs.tables.frames import Frame
from retrigger.inputs.tables.sheet import Heading, Sheet
from retrigger.inputs.text import quote

SIGN = "DE-"
# The further columns of a sexagesimal position in the CDS's style, in units of the first.
RA_PARTS = {"RAm": 1 / 60, "RAdm": 1 / 600, "RAs": 1 / 3600, "RAds": 1 / 36_000}
DEC_PARTS = {"DEm": 1 / 60, "DEdm": 1 / 600, "DEs": 1 / 3600, "DEds": 1 / 36_000}

_SIGN_NAMES = ("de-", "de_", "dec-", "design", "de_sign", "decsign", "dec_sign")
_UNIT = "degrees?|deg|radians?|rad|hourangle|hours?|hr|h|hms|hhmmss|dms|ddmmss|arcsec|arcmin"
_NAME = re.compile(
    "(?:(?:sky)?coords?)?"
    "(?:(?P<ra>rightascension|ra)|(?P<dec>declination|decl|dec|de)"
    "|(?P<glon>galactic(?:longitude|lon|l)|gal(?:long|lon|l)|glon|lii|l)"
    "|(?P<glat>galactic(?:latitude|lat|b)|gal(?:lat|b)|glat|bii|b)"
    "|(?P<elon>eclipticlongitude|ecllon|elon)|(?P<elat>eclipticlatitude|ecllat|elat))"
    f"(?P<early_unit>{_UNIT})?"
    f"(?:(?P<system>icrs|fk5|fk4)?(?:(?P<equinox>[bj]?(?:{frames.EQUINOX_YEARS}))0?)?|obj)"
    f"(?P<unit>{_UNIT})?"
)
_UCDS = {
    "pos.eq.ra": "ra",
    "pos.eq.dec": "dec",
    "pos.galactic.lon": "glon",
    "pos.galactic.lat": "glat",
    "pos.ecliptic.lon": "elon",
    "pos.ecliptic.lat": "elat",
    "pos_eq_ra_main": "ra",
    "pos_eq_dec_main": "dec",
}
_LATITUDE_OF = {"ra": "dec", "glon": "glat", "elon": "elat"}
_AXES = (*_LATITUDE_OF, *_LATITUDE_OF.values())
_MAIN, _BY_NAME, _BY_UCD = range(3)


class Coordinate(NamedTuple):
    """What a heading says of the coordinate under it."""

    axis: str
    frame: Frame | None
    unit: str
    rank: int


def coordinate_of(heading: Heading) -> Coordinate | None:
    name, ucd = heading.name.casefold(), heading.ucd.casefold().replace(" ", "")
    if name in _SIGN_NAMES:
        return None
    if name == "ded":
        name = "de_deg"
    frame = heading.frame
    if found := _NAME.fullmatch(heading_key(name)):
        axis = next(each for each in _AXES if found[each])
        frame = frames.declared_frame(found["system"] or "", found["equinox"] or "") or frame
        unit = heading.unit or found["unit"] or found["early_unit"] or ""
        is_main = name in ("ra", "dec") or ucd.endswith("main")
        rank = _MAIN if is_main else _BY_NAME
    elif axis := _UCDS.get(ucd.removesuffix(";meta.main"), ""):
        if name in map(str.casefold, (*RA_PARTS, *DEC_PARTS)):
            return None
        unit, rank = heading.unit, _BY_NAME if ucd.endswith("main") else _BY_UCD
    else:
        return None
    if axis in ("glon", "glat"):
        return Coordinate(axis, frames.GALACTIC, unit, rank)
    frame = frame or frames.frame_of_description(heading.description)
    if axis in ("elon", "elat"):
        frame = Frame("ecliptic", frame.equinox_year if frame else None)
    return Coordinate(axis, frame, unit, rank)


@dataclass(frozen=True)
class PositionColumn(Column):
    """The longitude or the latitude of a position, in whichever frame."""

    def match(self, heading: Heading) -> Match | None:
        coordinate = coordinate_of(heading)
        if coordinate and (coordinate.axis in _LATITUDE_OF) == (self.name == "ra"):
            return Match(coordinate.rank, coordinate.unit)
        return None


POSITION = (PositionColumn("ra"), PositionColumn("dec"))
OPTIONAL_POSITION = (PositionColumn("ra", required=False), PositionColumn("dec", required=False))


class PositionLayout(NamedTuple):
    """The columns of a position, under "ra", "dec", their parts' names, and "ra 2" for a rival."""

    found: dict[str, Found]
    frame: Frame | None
    """None if the table does not say."""


def locate_position(sheet: Sheet, source: str, required: bool) -> PositionLayout | None:
    coordinates = {
        place: coordinate
        for place, heading in enumerate(sheet.headings)
        if (coordinate := coordinate_of(heading))
    }
    present = {coordinate.axis for coordinate in coordinates.values()}
    axes = next((pair for pair in _LATITUDE_OF.items() if present >= set(pair)), None)
    if axes is None:
        if not (required or present & {"ra", "dec"}):
            return None
        names = quote(", ".join(sheet.headings[place].name for place in coordinates), 120)
        remedy = "Give both ra and dec, or both glon and glat."
        raise InputError(source, f"the columns {names} are not a whole position", remedy)

    of_table = frames.frame_of_keywords(sheet.keywords)
    found: dict[str, Found] = {}
    frame: Frame | None = None
    for column, axis in zip(POSITION, axes, strict=True):
        candidates = {place: each for place, each in coordinates.items() if each.axis == axis}
        best, *rivals = _best_places(candidates, frame, of_table)
        own = candidates[best].frame
        if frame and own and frame != own:
            cause = f"its ra is in {frame} and its dec in {own}"
            raise InputError(source, cause, "Give both in the same frame.")
        frame = frame or own
        found[column.name] = Found(column, best, candidates[best].unit)
        for number, place in enumerate(rivals, 2):
            found[f"{column.name} {number}"] = Found(column, place, candidates[place].unit)
    frame = frame or of_table
    if frame and axes[0] == "ra" and not frame.is_equatorial:
        cause = f"its ra and dec are declared to be in {quote(str(frame))}"
        remedy = "Give ra and dec in ICRS, FK5 or FK4, or name Galactic coordinates glon and glat."
        raise InputError(source, cause, remedy)
    return PositionLayout(found | _parts(sheet, found, source), frame)


def _best_places(
    candidates: dict[int, Coordinate], of_longitude: Frame | None, of_table: Frame | None
) -> list[int]:
    """The columns that are equally good: in the longitude's frame, else in ICRS, and the main."""

    def demerit(coordinate: Coordinate) -> tuple[bool, bool, int]:
        frame = coordinate.frame or of_table or frames.ICRS
        return frame != (of_longitude or frame), frame != frames.ICRS, coordinate.rank

    least = min(map(demerit, candidates.values()))
    places = [place for place, each in candidates.items() if demerit(each) == least]
    frame = candidates[places[0]].frame
    if least[1]:  # in other frames than ICRS, rivals need not be comparable
        return [place for place in places if candidates[place].frame == frame]
    return places


def _parts(sheet: Sheet, found: dict[str, Found], source: str) -> dict[str, Found]:
    """RAm, RAs and the like, if RAh or DEd is among the chosen columns."""
    places = {heading.name.casefold(): place for place, heading in enumerate(sheet.headings)}
    chosen = {sheet.headings[each.place].name.casefold() for each in found.values()}
    wanted = [*(RA_PARTS if "rah" in chosen else ()), *(DEC_PARTS if "ded" in chosen else ())]
    parts = {name: places[name.casefold()] for name in wanted if name.casefold() in places}
    sign = next((places[name] for name in _SIGN_NAMES if name in places), None)
    if "ded" in chosen and sign is not None:
        parts[SIGN] = sign
    elif parts.keys() & DEC_PARTS.keys():
        cause = f"it has no column {SIGN} for the sign of DEd, without which -00 30 is lost"
        raise InputError(source, cause, "Add it, or give dec in a single column.")
    used = {*parts.values(), *(each.place for each in found.values())}
    for name, place in places.items():
        is_stray = heading_key(name) in ("ram", "ras", "ramin", "rasec") and place not in used
        if is_stray and heading_key(sheet.headings[found["ra"].place].name) in ("rah", "rahr"):
            cause = f"its right ascension is split over columns, {quote(name)} among them"
            raise InputError(source, cause, f"Name them RAh, RAm, RAs, {SIGN}, DEd, DEm and DEs.")
    return {
        name: Found(POSITION[name not in RA_PARTS], place, sheet.headings[place].unit)
        for name, place in parts.items()
    }
