"""How the time to read a table grows with its size, and how soon one past a limit is refused."""

import gzip
import io
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from astropy.table import Table

from benchmarks.reporting import QUICK, heading, report
from retrigger.errors import InputError
from retrigger.inputs.tables import NAME, POSITION, read_table
from retrigger.instrument.catalogue_files import parse_catalogue

FEW_ROWS, MANY_ROWS = (1_000, 10_000) if QUICK else (100_000, 1_000_000)
LARGEST_BYTES = (1 if QUICK else 63) * 2**20
FORMATS = ("ascii.csv", "ascii.ecsv", "ascii.ipac", "ascii.mrt", "votable", "fits")


def table_of(rows: int, form: str) -> bytes:
    """A hundred sources over and over, since Astropy is slow to write many."""
    chance = np.random.default_rng(0)
    ra_deg, dec_deg = chance.uniform(0, 360, 100).round(5), chance.uniform(-80, 80, 100).round(5)
    values = {"name": [f"Src{number:03d}" for number in range(100)], "ra": ra_deg, "dec": dec_deg}
    table = Table(values, units={"ra": "deg", "dec": "deg"})
    if form == "fits":
        table[np.arange(rows) % 100].write(binary := io.BytesIO(), format=form)
        return binary.getvalue()
    table.write(file := io.BytesIO() if form == "votable" else io.StringIO(), format=form)
    content = file.getvalue()
    data = content if isinstance(content, bytes) else content.encode()
    if form == "votable":
        start, stop = data.index(b"<TR>"), data.index(b"</TABLEDATA>")
    else:
        start, stop = data.rindex(b"\n", 0, data.index(b"Src000")) + 1, len(data)
    return data[:start] + data[start:stop] * (rows // 100) + data[stop:]


def cpu_time_s(work: Callable[[bytes], object], data: bytes) -> float:
    start = time.process_time()
    work(data)
    return time.process_time() - start


def read_positions(data: bytes) -> None:
    limits = {"max_rows": MANY_ROWS, "max_bytes": 2**28}
    read_table(data, "table", [NAME, *POSITION], **limits).positions_deg()


def read_or_refuse(data: bytes) -> None:
    with suppress(InputError):
        parse_catalogue(data, "table")


def main() -> None:
    heading("Tables, in CPU time")
    for form in FORMATS:
        read_positions(table_of(100, form))  # the imports
        few_s, many_s = (
            cpu_time_s(read_positions, table_of(rows, form)) for rows in (FEW_ROWS, MANY_ROWS)
        )
        growth = f"{many_s / few_s:.1f} times that of a tenth"
        report(f"{form}: {MANY_ROWS:,} rows", f"{many_s:.1f} s", growth, many_s < 15 * few_s)
        rows = LARGEST_BYTES * 1000 // len(table_of(1000, form))
        refusal_s = cpu_time_s(read_or_refuse, table_of(rows, form))
        label = f"{form}: {rows:,} rows as a catalogue"
        report(label, f"{refusal_s:.1f} s", "refused within 5 s", refusal_s < 5)
    for filler in (b"\n", b",,\n", b"#\n", b"--\n", b'""\n'):
        data = gzip.compress(
            table_of(100, "ascii.csv") + filler * (LARGEST_BYTES // len(filler)), 1
        )
        time_s = cpu_time_s(read_or_refuse, data)
        label = f"{LARGEST_BYTES >> 20} MiB of lines of {filler.decode()!r}"
        report(label, f"{time_s:.1f} s", "read or refused within 5 s", time_s < 5)


if __name__ == "__main__":
    main()
