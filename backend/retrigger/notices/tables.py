"""A list of candidates as a CSV, FITS or VOTable file."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from retrigger._version import __version__
from retrigger.inputs.tables import write_table

if TYPE_CHECKING:
    from astropy.table import Table

TableFormat = Literal["csv", "fits", "votable"]
FORMAT_VERSION = 1
MEDIA_TYPES = {
    "csv": "text/csv",
    "fits": "application/fits",
    "votable": "application/x-votable+xml",
}
SUFFIXES = {"csv": "csv", "fits": "fits", "votable": "vot"}

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class ExportColumn(NamedTuple):
    """One column of an exported table of candidates."""

    name: str
    kind: type
    description: str
    unit: str | None = None
    ucd: str | None = None


COLUMNS = (
    ExportColumn("id", int, "Candidate number", ucd="meta.id;meta.main"),
    ExportColumn("run", int, "Run number", ucd="meta.id.parent"),
    ExportColumn("run_name", str, "Name of the run"),
    ExportColumn("provenance", str, "real or simulated"),
    ExportColumn("subthreshold", bool, "Below the thresholds of the run"),
    ExportColumn("trigger", str, "image, rate or deep"),
    ExportColumn("utc", str, "Start of the best alert", ucd="time.start"),
    ExportColumn("tstart", float, "Start of the best alert on the time axis of the data", "s"),
    ExportColumn("tstop", float, "End of the best alert on the time axis of the data", "s"),
    ExportColumn("e_min", float, "Lower bound of the strip", "keV", "em.energy;stat.min"),
    ExportColumn("e_max", float, "Upper bound of the strip", "keV", "em.energy;stat.max"),
    ExportColumn("ra", float, "Right ascension, ICRS", "deg", "pos.eq.ra;meta.main"),
    ExportColumn("dec", float, "Declination, ICRS", "deg", "pos.eq.dec;meta.main"),
    ExportColumn("r90_arcmin", float, "Radius of the 90% error circle", "arcmin", "stat.error"),
    ExportColumn("snr", float, "Signal-to-noise ratio in the image", ucd="stat.snr"),
    ExportColumn("false_alerts_per_day", float, "Rate of noise this significant", "d-1"),
    ExportColumn("false_alert_method", str, "counted, extrapolated, or limit (an upper one)"),
    ExportColumn("known_source", str, "Catalogue source in outburst", ucd="meta.id.assoc"),
    ExportColumn("classification", str, "Class given to the transient", ucd="src.class"),
    ExportColumn("burst_id", str, "On-board alert that it matches", ucd="meta.id.cross"),
    ExportColumn("retracted", bool, "That on-board alert was retracted"),
    ExportColumn("flags", str, "Reasons for doubt, joined by semicolons", ucd="meta.code.qual"),
    ExportColumn("transient", str, "Name of its transient", ucd="meta.id"),
    ExportColumn("transient_utc", str, "T0 of its transient", ucd="time.epoch"),
    ExportColumn("deep_rank", float, "What the deep search ranks by", ucd="stat.rank"),
    ExportColumn("replay_outcome", str, "For a deep candidate: alerted, or why the replay did not"),
)


def xml_text(text: str) -> str:
    """Without the characters that XML cannot hold, even escaped."""
    return _NOT_XML.sub("\ufffd", text)


def export_table(rows: Sequence[Mapping[str, object]], table_format: TableFormat) -> bytes:
    """Each row has a value, or None, under the name of each of `COLUMNS`."""
    if table_format == "csv":
        names = [column.name for column in COLUMNS]
        return write_table(names, ([row[name] for name in names] for row in rows)).encode()
    table, file = _astropy_table(rows, table_format), io.BytesIO()
    if table_format == "fits":
        table.meta = {
            "EXTNAME": "CANDIDATES",
            "CREATOR": f"Retrigger {__version__}",
            "FORMATV": FORMAT_VERSION,
            "RADESYS": "ICRS",
        }
    table.write(file, format=table_format)
    return file.getvalue()


def _astropy_table(rows: Sequence[Mapping[str, object]], table_format: TableFormat) -> "Table":
    from astropy.table import Column, Table

    table = Table(meta={"name": "candidates", "description": f"From Retrigger {__version__}"})
    for name, kind, description, unit, ucd in COLUMNS:
        values = [row[name] for row in rows]
        if kind is str:
            texts = [str(value or "") for value in values]
            if table_format == "fits":  # which holds printable ASCII only
                values = [text.encode("unicode_escape").decode() for text in texts]
            else:
                values = list(map(xml_text, texts))
        data: np.ndarray = np.array(values, dtype=kind)  # None becomes NaN, or false
        meta = {"ucd": ucd} if ucd and table_format == "votable" else None
        table[name] = Column(data, unit=unit, description=description, meta=meta)
    return table
