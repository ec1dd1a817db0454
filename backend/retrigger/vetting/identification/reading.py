"""Identification lists from users' tables, from an on-board catalogue, and the built-in one."""

from functools import cache
from importlib.resources import files

import numpy as np

from retrigger.arrays import Flags
from retrigger.errors import InputError
from retrigger.inputs.tables import (
    NAME,
    OPTIONAL_POSITION,
    Column,
    Table,
    TableSummary,
    read_table,
)
from retrigger.instrument.catalogue import Catalogue
from retrigger.vetting.identification.lists import IdentificationList

MAX_ENTRIES = 1_000_000
MAX_BYTES = 256 * 2**20
MAX_SOURCE_ERROR_ARCMIN = 60.0
BUILTIN_NAME = "the built-in list"
_LONGEST_TEXT = 100

COLUMNS = (
    Column("name", (*NAME.aliases, "counterpart_name", "grb", "grb_name", "trigger_name", "id"),
           ucd=NAME.ucd),
    *OPTIONAL_POSITION,
    Column("kind", ("type", "class", "otype", "main_type", "source_type"), required=False),
    Column("error_radius", ("error", "r90", "pos_err", "pos_error", "err_rad"), required=False,
           unit="arcmin"),
    Column("trigger_time", ("time", "t0", "trigtime", "utc", "burst_time"), required=False,
           is_time=True),
    Column("duration", ("t90",), required=False, unit="s"),
)  # fmt: skip


def read_list(
    data: bytes, source: str, *, of_bursts: bool = False
) -> tuple[IdentificationList, TableSummary]:
    """Sources need a position, and bursts a time. The summary says how the file was understood."""
    # A catalogue of sources may have a column of times, which says when each was observed.
    columns = [
        each for each in COLUMNS if of_bursts or each.name not in ("trigger_time", "duration")
    ]
    table = read_table(data, source, columns, max_rows=MAX_ENTRIES, max_bytes=MAX_BYTES)
    if not len(table):
        raise InputError(source, "it has no rows", "Give one row for each source or burst.")
    if of_bursts and "trigger_time" not in table.cells:
        remedy = "Name the column of times trigger_time, or load it as a list of sources."
        raise InputError(source, "it has no column of times", remedy)
    if not of_bursts and "ra" not in table.cells:
        remedy = "Give the columns ra and dec, or load it as a list of bursts."
        raise InputError(source, "it has no positions", remedy)

    names = _texts(table, "name")
    _refuse_first(table, "name", np.array(names, object) == "", "", "Give every row a name.")
    kinds = [kind or ("burst" if of_bursts else "source") for kind in _texts(table, "kind")]
    place_deg = table.positions_deg(allow_missing=of_bursts)
    error_arcmin = _errors_arcmin(table, of_bursts)
    mjd_tt, duration_s = None, table.numbers("duration")
    if of_bursts:
        mjd_tt = table.times_mjd_tt("trigger_time")
        _refuse_first(
            table, "trigger_time", np.isnan(mjd_tt), "is no time", "Give every burst one."
        )
        _refuse_first(table, "duration", duration_s < 0, "is negative", "Correct it, or empty it.")
    entries = IdentificationList.build(
        source, names, kinds, place_deg, error_arcmin, mjd_tt, duration_s
    )
    return entries, table.summary()


@cache
def builtin_list() -> IdentificationList:
    """Magnetars, X-ray binaries, flare stars and blazars. Its first lines say how it was made."""
    data = files(__package__).joinpath("known_objects.csv").read_bytes()
    return read_list(data, BUILTIN_NAME)[0]


def list_of_catalogue(catalogue: Catalogue) -> IdentificationList:
    sources = catalogue.sources
    return IdentificationList.build(
        "the run's on-board catalogue",
        [source.name for source in sources],
        ["known X-ray source"] * len(sources),
        ([source.ra_deg for source in sources], [source.dec_deg for source in sources]),
    )


def _texts(table: Table, column: str) -> list[str]:
    texts = (text[:_LONGEST_TEXT] for text in table.texts(column))
    return [
        text if text.isprintable() else " ".join(text.replace("\0", " ").split()) for text in texts
    ]


def _errors_arcmin(table: Table, of_bursts: bool) -> np.ndarray:
    errors_arcmin = table.numbers("error_radius")
    cells = table.cells.get("error_radius")
    if cells and not cells.unit and np.isfinite(errors_arcmin).any():
        # Missions give degrees, arcminutes or arcseconds, and no guess between them is safe.
        cause = f"the column {cells.heading.name} has no unit"
        remedy = "Name it error_radius_deg, error_radius_arcmin or error_radius_arcsec."
        raise InputError(table.layout.source, cause, remedy)
    _refuse_first(
        table, "error_radius", errors_arcmin < 0, "is negative", "Correct it, or empty it."
    )
    if not of_bursts:
        too_large = errors_arcmin > MAX_SOURCE_ERROR_ARCMIN
        remedy = "Check its unit, or remove the row: so vague a position identifies nothing."
        _refuse_first(table, "error_radius", too_large, "is over a degree", remedy)
    return errors_arcmin


def _refuse_first(table: Table, column: str, is_wrong: Flags, cause: str, remedy: str) -> None:
    if is_wrong.any():
        raise table[int(np.argmax(is_wrong))].error(column, cause, remedy)
