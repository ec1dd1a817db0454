"""`retrigger run`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from retrigger.cli.progress import progress_bar
from retrigger.errors import InputError

if TYPE_CHECKING:
    from retrigger.offline.folder import OfflineRun

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

_MAX_LISTED = 40


def _option(metavar: str, text: str, default: str | bool = False) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=default)


@app.command()
def run(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Files, folders or archives.")
    ],
    out: Annotated[Path, _option("DIR", "Folder for candidates.csv, images.csv and the rest.")],
    instrument: Annotated[
        str | None, _option("NAME|FILE", "eclairs, isgri or YAML.", "recognised from the files")
    ] = None,
    mask: Annotated[Path | None, _option("FILE", "FITS image of the real mask.")] = None,
    catalogue: Annotated[str, _option("FILE|none", "Known sources.", True)] = "builtin",
    params: Annotated[
        str | None,
        _option(
            "NAME|FILE",
            "paper, paper-wavelet, flight, flight-notices, isgri or YAML.",
            "paper, or isgri",
        ),
    ] = None,
    pixel_table: Annotated[Path | None, _option("FILE", "Pixels to leave out.")] = None,
    efficiency_map: Annotated[Path | None, _option("FILE", "Efficiency of each pixel.")] = None,
    dictionary: Annotated[
        Path | None, _option("FILE", "The telecommand dictionary to round the parameters for.")
    ] = None,
) -> None:
    """Run both triggers on photon files, with no services."""
    from retrigger.offline.folder import write_run
    from retrigger.offline.running import Request, run_files

    if out.exists() and not out.is_dir():
        raise InputError(out, "it is a file", "Give a folder for --out.")
    request = Request(
        paths, instrument, mask, catalogue, params, pixel_table, efficiency_map, dictionary
    )
    with progress_bar("Reading") as progress:
        finished = run_files(request, progress)
    write_run(finished, out)
    print(*_summary(finished), f"Wrote {out / 'candidates.csv'}.", sep="\n")
    for warning in finished.warnings:
        print(f"WARNING: {warning}", file=sys.stderr)


def _not_searched(run: "OfflineRun") -> list[str]:
    from retrigger.dumps.quality.accounting import State

    seconds = run.accounting.seconds() if run.accounting else {}
    parts = [f"{s:,.1f} s {state}" for state, s in seconds.items() if state != State.SEARCHED]
    return [f"Not searched: {'; '.join(parts)}."] if parts else []


def _summary(run: "OfflineRun") -> list[str]:
    from retrigger.offline.tables import candidate_row

    kind = "simulated photons" if run.simulated else "photons"
    mask = ", decoded with the stand-in mask" if run.instrument.mask.stand_in else ""
    lines = [
        f"Searched {run.results.live_s:.1f} s of {kind}{mask}.",
        *_not_searched(run),
        f"Sky images: {len(run.results.images)}. Count-rate excesses: "
        f"{len(run.results.excesses)}. Candidates: {len(run.candidates)}.",
    ]
    if (sequences := run.sequences) is not None:
        lines.append(
            f"On board: {len(sequences.alerts.maxima)} alerts in {len(sequences.best)} sequences, "
            f"of which {sequences.is_false.sum()} false; {sequences.slew.sum()} request a slew."
        )
    for candidate in run.candidates[:_MAX_LISTED]:
        row = candidate_row(candidate, run.parameters, run.catalogue, run.clock)
        band = f"{row.e_min:g}-{row.e_max:g}"
        remarks = " ".join(filter(None, [row.known_source, row.flags]))
        lines.append(
            f"  {row.utc}  {row.trigger:<5} {row.tstop - row.tstart:7.2f} s {band:>8} keV  "
            f"RA {row.ra:7.3f}  Dec {row.dec:+7.3f}  S/N {row.snr:5.1f}  {remarks}"
        )
    if len(run.candidates) > _MAX_LISTED:
        lines.append(f"  ... and {len(run.candidates) - _MAX_LISTED} more")
    return [line.rstrip() for line in lines]
