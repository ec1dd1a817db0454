"""Catalogues from users' tables, and the one that is built in."""

from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path

from retrigger.errors import InputError
from retrigger.inputs.tables import (
    NAME,
    POSITION,
    Column,
    Table,
    TableSummary,
    read_table,
    write_table,
)
from retrigger.inputs.text import gunzip, quote, read_file
from retrigger.inputs.validation import validate
from retrigger.instrument.catalogue import Catalogue, Source
from retrigger.instrument.catalogue_bat import BAT_COLUMNS, bat_sources, is_bat_catalogue

MAX_SOURCES = 10_000
MAX_ROWS = 5 * MAX_SOURCES  # a source may be listed more than once
BUILTIN_CREDIT = (
    "Compiled from the Swift/BAT 70-month survey (Baumgartner et al. 2013) and the LMXB catalogue "
    "of Liu et al. 2007. Count rates are this project's estimates, and it is not the flight "
    "catalogue."
)

_OPTIONAL_NUMBERS = (
    Column(
        "flux_mcrab",
        ("mcrab", "brightness_mcrab", "rate_mcrab"),
        required=False,
        unit="mCrab",
        aliases_with_unit=("flux", "brightness", "rate"),
    ),
    Column("photon_index", ("gamma",), required=False),
    Column(
        "flare_mcrab",
        ("flare_level_mcrab",),
        required=False,
        unit="mCrab",
        aliases_with_unit=("flare", "flare_level"),
    ),
)
_COLUMNS = (NAME, *POSITION, *_OPTIONAL_NUMBERS)


def load_catalogue(spec: str | Path) -> Catalogue:
    """`builtin`, `none`, or the path of a table."""
    if spec == "builtin":
        return _builtin_catalogue()
    if spec == "none":
        return Catalogue()
    return parse_catalogue(read_file(spec), str(spec))


def parse_catalogue(data: bytes, source: str) -> Catalogue:
    return understand_catalogue(data, source)[0]


def understand_catalogue(data: bytes, source: str) -> tuple[Catalogue, TableSummary]:
    """The catalogue, and how its file was read."""
    content = gunzip(data, source)
    is_bat = is_bat_catalogue(content)
    table = read_table(content, source, BAT_COLUMNS if is_bat else _COLUMNS, max_rows=MAX_ROWS)
    found: dict[str, tuple[str, Source]] = {}
    for row, values in zip(table, bat_sources(table) if is_bat else _sources(table), strict=True):
        place = row.place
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
    return Catalogue(sources=tuple(entry for _, entry in found.values())), table.summary()


def catalogue_to_csv(catalogue: Catalogue) -> str:
    return write_table(
        list(Source.model_fields), (source.model_dump().values() for source in catalogue.sources)
    )


@cache
def _builtin_catalogue() -> Catalogue:
    resource = files("retrigger.instrument") / "bright_sources.csv"
    return parse_catalogue(resource.read_bytes(), "the built-in catalogue")


def _sources(table: Table) -> Iterator[dict[str, object]]:
    _explain_other_flux(table)
    ras_deg, decs_deg = (each.tolist() for each in table.positions_deg())
    for row, ra_deg, dec_deg in zip(table, ras_deg, decs_deg, strict=True):
        values: dict[str, object] = {"name": " ".join(row.text("name").split())}
        values["ra_deg"], values["dec_deg"] = ra_deg, dec_deg
        for column in _OPTIONAL_NUMBERS:
            if row.has(column.name):
                values[column.name] = row.number(column.name)
        yield values


def _explain_other_flux(table: Table) -> None:
    """A flux in another unit belongs to a band and a spectrum that we do not know."""
    flux = next((each for each in table.ignored if each.name.casefold() == "flux"), None)
    if flux is None or "flux_mcrab" in table.headings:
        return
    if not flux.unit and table.format_name == "text":
        remedy = "Name it flux_mcrab if it is the 4-120 keV count rate in mCrab, or remove it."
        raise InputError(table.layout.source, "the column flux has no unit", remedy)
    table.notes.append(f"The column {flux.name} was not used, since it is not in mCrab.")
