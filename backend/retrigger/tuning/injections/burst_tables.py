"""A user's bursts, such as the Fermi/GBM catalogue's Band fits, from a table."""

from typing import NamedTuple

from retrigger.errors import InputError
from retrigger.inputs.tables import NAME, Column, Row, TableSummary, read_table
from retrigger.inputs.validation import validate
from retrigger.tuning.injections.populations import MAX_TABLE_ROWS, BurstModel

_COLUMNS = [
    Column("t90", ("duration", "duration_s", "t90_s"), unit="s"),
    Column("alpha", ("flnc_band_alpha", "band_alpha")),
    Column("beta", ("flnc_band_beta", "band_beta")),
    Column("epeak", ("flnc_band_epeak", "band_epeak", "peak_kev", "epeak_kev"), unit="keV"),
    Column(
        "amplitude",
        ("flnc_band_ampl", "band_ampl", "ampl"),
        required=False,
        unit="1 / (cm2 s keV)",
    ),
    Column("flnc_spectrum_start", required=False, unit="s"),
    Column("flnc_spectrum_stop", required=False, unit="s"),
    Column("name", required=False, ucd=NAME.ucd),
]
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "median"}


class BurstTable(NamedTuple):
    """The usable bursts of a user's table, and why the others were skipped."""

    bursts: tuple[BurstModel, ...]
    skipped: list[str]
    """Why each of the other rows is not a burst that can be simulated."""
    understood: TableSummary


def parse_burst_table(data: bytes, source: str) -> BurstTable:
    """Catalogues hold failed fits: those rows are skipped and listed. A typing error is refused."""
    rows = read_table(data, source, _COLUMNS, max_rows=MAX_TABLE_ROWS)
    has_amplitudes = any(row.has("amplitude") for row in rows)
    bursts, skipped = [], []
    for row in rows:
        if row.text("name").casefold().rstrip(":") in _SUMMARIES:
            skipped.append(f"{row.place}: it sums up the other rows")
            continue
        values = _values_of(row)
        needed = {name: value for name, value in values.items() if name != "amplitude"}
        if None in (values if has_amplitudes else needed).values():
            skipped.append(f"{row.place}: a value is missing")
            continue
        try:
            bursts.append(validate(BurstModel, values, source))
        except InputError as refusal:
            skipped.append(f"{row.place}: {refusal.cause}")
    if not bursts:
        cause = f"none of its rows can be used ({skipped[0]})" if skipped else "it has no bursts"
        raise InputError(source, cause, "Give t90 in seconds, alpha, beta, and epeak in keV.")
    return BurstTable(tuple(bursts), skipped, rows.summary())


def _values_of(row: Row) -> dict[str, str | float | None]:
    duration_s, amplitude = row.optional_number("t90"), row.optional_number("amplitude")
    start, stop = (row.optional_number(f"flnc_spectrum_{end}") for end in ("start", "stop"))
    if amplitude and duration_s and start is not None and stop is not None and stop > start:
        amplitude *= (stop - start) / duration_s  # the fit's fluence, delivered within T90
    return {
        "name": row.text("name"),
        "duration_s": duration_s,
        "alpha": row.optional_number("alpha"),
        "beta": row.optional_number("beta"),
        "peak_kev": row.optional_number("epeak"),
        "amplitude": amplitude,
    }
