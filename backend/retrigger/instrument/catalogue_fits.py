"""Catalogues held in FITS binary tables."""

import math
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from retrigger.errors import InputError
from retrigger.inputs.angles import parse_angle_deg
from retrigger.inputs.fits import Unit, read_fits
from retrigger.inputs.headings import heading_key
from retrigger.inputs.tables import MAX_ROWS, Column
from retrigger.inputs.text import quote
from retrigger.instrument import catalogue_columns as columns
from retrigger.instrument.bat_spectra import estimate_from_bat

_DEGREES_PER_UNIT = {"": 1.0, "deg": 1.0, "degree": 1.0, "degrees": 1.0, "rad": 180 / math.pi}
_DEGREES_PER_UNIT |= {"h": 15.0, "hour": 15.0, "hours": 15.0, "hourangle": 15.0}
_BAT_COLUMNS = {"BAT_NAME", "COUNTERPART_NAME", "RA", "DEC", "CTPT_RA", "CTPT_DEC", "FLUX", "GAMMA"}

_Entries = list[dict[str, object]]


def fits_sources(data: bytes, source: str) -> Iterator[tuple[str, dict[str, object]]]:
    """The place and the values of each row of the first table that has positions."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "catalogue.fits")
        path.write_bytes(data)
        tables = [unit for unit in read_fits(path, source) if unit.is_table]
        wanted = (columns.RA, columns.DEC)
        table = next((t for t in tables if all(_find(t, column) for column in wanted)), None)
        if table is None:
            cause = "it has no binary table with the columns RA and DEC"
            raise InputError(source, cause, "Check that it is a source catalogue.")
        if table.rows > MAX_ROWS:
            raise InputError(source, f"it has over {MAX_ROWS:,} rows", "Keep the brightest.")
        is_bat = table.columns.keys() >= _BAT_COLUMNS
        entries = _bat_entries(table) if is_bat else _plain_entries(table)
    return ((f"row {number}", entry) for number, entry in enumerate(entries, 1))


def _find(table: Unit, column: Column) -> str | None:
    present = {heading_key(name): name for name in table.columns}
    keys = map(heading_key, (column.name, *column.aliases))
    return next((present[key] for key in keys if key in present), None)


def _plain_entries(table: Unit) -> _Entries:
    name = _find(table, columns.NAME)
    if name is None:
        raise InputError(table.label, "the table has no column NAME", "Add one, or rename it.")
    ras, decs = (_angles_deg(table, str(_find(table, c)), c) for c in (columns.RA, columns.DEC))
    entries: _Entries = [
        {"name": " ".join(str(text).split()), "ra_deg": ra, "dec_deg": dec}
        for text, ra, dec in zip(table.column(name), ras, decs, strict=True)
    ]
    found = {c.name: _find(table, c) for c in (columns.FLUX, columns.PHOTON_INDEX, columns.FLARE)}
    if "FLUX" in table.columns and table.columns["FLUX"].unit.casefold() == "mcrab":
        found["flux_mcrab"] = found["flux_mcrab"] or "FLUX"
    for field, heading in found.items():
        for entry, value in zip(entries, _numbers(table, heading) if heading else (), strict=False):
            if not math.isnan(value):
                entry[field] = value
    return entries


def _numbers(table: Unit, name: str) -> list[float]:
    """Single-precision values keep the digits that were written: 83.6332, not 83.63320159."""
    values = table.numbers(name)
    if table.columns[name].code == "E":
        return [float(str(value)) for value in values.astype("f4")]
    return values.tolist()


def _angles_deg(table: Unit, name: str, column: Column) -> list[float]:
    is_ra = column is columns.RA
    if table.columns[name].code != "A":
        unit = table.columns[name].unit.casefold() or columns.unit_of_ra(name) or ""
        if unit not in _DEGREES_PER_UNIT:
            cause = f"column {name} is in {quote(unit)}"
            raise InputError(table.label, cause, "Give it in deg, rad or hourangle.")
        return [value * _DEGREES_PER_UNIT[unit] for value in _numbers(table, name)]
    angles = []
    for number, text in enumerate(table.column(name).tolist(), 1):
        try:
            angles.append(parse_angle_deg(text, sexagesimal_hours=is_ra))
        except ValueError as failure:
            cause = f"row {number}: {name} {quote(text)} {failure}"
            raise InputError(table.label, cause, "Correct it.") from None
    return angles


def _bat_entries(table: Unit) -> _Entries:
    """The counterpart's name and position where there is one, being better than BAT's own."""
    numbers = {n: _numbers(table, n) for n in ("RA", "DEC", "CTPT_RA", "CTPT_DEC", "FLUX", "GAMMA")}
    names, counterparts = table.column("BAT_NAME"), table.column("COUNTERPART_NAME").tolist()
    kinds = table.column("TYPE") if "TYPE" in table.columns else [""] * table.rows
    entries: _Entries = []
    taken = {""}
    for index, counterpart in enumerate(counterparts):
        row = {name: values[index] for name, values in numbers.items()}
        position = row["CTPT_RA"], row["CTPT_DEC"]
        if not (any(position) and math.isfinite(sum(position))):
            position = row["RA"], row["DEC"]
        name = names[index] if counterpart in taken else counterpart
        taken.add(counterpart)
        entry: dict[str, object] = {"name": " ".join(str(name).split())}
        entry["ra_deg"], entry["dec_deg"] = position
        if 0 < row["FLUX"] < math.inf and -3 < row["GAMMA"] < 10:
            estimate = estimate_from_bat(row["FLUX"] * 1e-12, row["GAMMA"], str(kinds[index]))
            entry["flux_mcrab"], entry["photon_index"] = estimate
        entries.append(entry)
    return entries
