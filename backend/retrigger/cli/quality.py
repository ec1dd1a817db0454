"""`retrigger quality`"""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def quality(
    paths: Annotated[list[Path], typer.Argument(help="Files, folders or archives of one dump.")],
    instrument: Annotated[
        str | None, typer.Option(help="eclairs, isgri or a YAML file. Recognised if left out.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print it all, as JSON.")] = False,
) -> None:
    """Report what a dump holds and what was dropped from it."""
    from retrigger.dumps.prepare import prepare_dump
    from retrigger.dumps.quality.report_text import format_report
    from retrigger.instrument.files import load_instrument

    camera = load_instrument(instrument) if instrument else None
    with tempfile.TemporaryDirectory(prefix="retrigger-") as scratch:
        report = prepare_dump(paths, camera, Path(scratch) / "dump").report
    print(report.model_dump_json(indent=2) if as_json else format_report(report))
