"""Catalogues from CSV and FITS files, and the one that is built in."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path

from retrigger.errors import InputError
from retrigger.inputs.angles import parse_angle_deg
from retrigger.inputs.fits import FITS_MAGIC, GZIP_MAGIC
from retrigger.inputs.tables import Row, read_table, write_table
from retrigger.inputs.text import quote, read_file
from retrigger.inputs.validation import validate
from retrigger.instrument.catalogue import Catalogue, Source
from retrigger.instrument.catalogue_columns import COLUMNS, OPTIONAL_NUMBERS, unit_of_ra
from retrigger.instrument.catalogue_fits import fits_sources

MAX_SOURCES = 10_000
BUILTIN_CREDIT = (
    "Compiled from the Swift/BAT 70-month survey (Baumgartner et al. 2013) and the LMXB catalogue "
    "of Liu et al. 2007. Count rates are this project's estimates, and it is not the flight "
    "catalogue."
)

_ANGLE_REMEDY = "Write degrees, or all three fields as in 05:34:31.9 (hours) and +22:00:52."


def load_catalogue(spec: str | Path) -> Catalogue:
    """`builtin`, `none`, or the path of a CSV or FITS file."""
    if spec == "builtin":
        return _builtin_catalogue()
    if spec == "none":
        return Catalogue()
    return parse_catalogue(read_file(spec), str(spec))


def parse_catalogue(data: bytes, source: str) -> Catalogue:
    is_fits = data.startswith((FITS_MAGIC, GZIP_MAGIC))
    found: dict[str, tuple[str, Source]] = {}
    for place, values in (fits_sources if is_fits else _csv_sources)(data, source):
        entry = validate(Source, values, f"{source}: {place}")
        first_place, first = found.setdefault(entry.name, (place, entry))
        if first != entry:
            cause = f"{first_place} and {place} give different values for {quote(entry.name)}"
            raise InputError(source, cause, "Keep one, or name them apart.")
        if len(found) > MAX_SOURCES:
            cause = f"it has more than {MAX_SOURCES:,} sources"
            raise InputError(source, cause, "Keep the brightest: each one hides a patch of sky.")
    if not found:
        raise InputError(source, "it lists no source", "Add some, or choose the catalogue `none`.")
    return Catalogue(sources=tuple(entry for _, entry in found.values()))


def catalogue_to_csv(catalogue: Catalogue) -> str:
    return write_table(
        list(Source.model_fields), (source.model_dump().values() for source in catalogue.sources)
    )


@cache
def _builtin_catalogue() -> Catalogue:
    resource = files("retrigger.instrument") / "bright_sources.csv"
    return parse_catalogue(resource.read_bytes(), "the built-in catalogue")


def _csv_sources(data: bytes, source: str) -> Iterator[tuple[str, dict[str, object]]]:
    rows = read_table(data, source, COLUMNS)
    if rows and "flux" in rows[0].headings and "flux_mcrab" not in rows[0].headings:
        remedy = "Name it flux_mcrab if it is the 4-120 keV count rate in mCrab, or remove it."
        raise InputError(source, "the column flux has no unit", remedy)
    positions = [(_angle_deg(row, "ra"), _angle_deg(row, "dec")) for row in rows]
    if rows and unit_of_ra(rows[0].headings["ra"]) is None and _looks_like_hours(positions):
        cause = "every ra is below 24 in a catalogue that spans the sky, as if it were in hours"
        raise InputError(source, cause, "Name the column ra_hours or ra_deg.")
    for row, (ra_deg, dec_deg) in zip(rows, positions, strict=True):
        values: dict[str, object] = {"ra_deg": ra_deg, "dec_deg": dec_deg}
        values["name"] = " ".join(row.text("name").split())
        values |= {name: row.number(name) for name in OPTIONAL_NUMBERS if row.has(name)}
        yield f"line {row.line}", values


def _angle_deg(row: Row, name: str) -> float:
    text, unit = row.text(name), unit_of_ra(row.headings[name]) if name == "ra" else "deg"
    if unit == "hours" and not set(text) & set(": h"):
        return 15 * row.number(name)
    try:
        return parse_angle_deg(text, row.decimal_mark, sexagesimal_hours=name == "ra")
    except ValueError as failure:
        raise row.error(name, str(failure), _ANGLE_REMEDY) from None


def _looks_like_hours(positions: list[tuple[float, float]]) -> bool:
    ras, decs = zip(*positions, strict=True)
    return len(positions) >= 5 and max(ras) < 24 and max(decs) - min(decs) > 45
