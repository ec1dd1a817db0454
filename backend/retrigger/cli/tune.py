"""`retrigger tune`."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def tune(
    run_dirs: Annotated[
        list[Path], typer.Argument(metavar="RUN_DIR...", help="Written by `retrigger run`.")
    ],
    false_alerts_per_day: Annotated[float, typer.Option(help="The budget, for both triggers.")],
    out: Annotated[Path, typer.Option(metavar="PARAMS.yaml", help="The tuned parameter set.")],
    signal_free: Annotated[
        bool,
        typer.Option(
            "--signal-free", help="Count loud candidates as false, instead of presuming them real."
        ),
    ] = False,
    dictionary: Annotated[
        Path | None,
        typer.Option(
            help="The telecommand dictionary to round the thresholds for.",
            show_default="the runs' own",
        ),
    ] = None,
) -> None:
    """Choose thresholds for a false-alert budget, and check them on held-out data."""
    from functools import partial

    from retrigger.errors import InputError
    from retrigger.offline.folder import read_run
    from retrigger.offline.tuning import dictionary_for, read_run_data
    from retrigger.parameters.files import parameters_to_yaml
    from retrigger.telecommand.rounding import round_parameters
    from retrigger.tuning.pooling import pool
    from retrigger.tuning.recommend.recommendation import recommend
    from retrigger.tuning.recommend.report import (
        presumed_real_lines,
        summary_lines,
        threshold_lines,
    )

    if out.resolve() in {(folder / "parameters.yaml").resolve() for folder in run_dirs}:
        raise InputError(out, "it is the record of how that run was made", "Choose another --out.")
    run_pool = pool([read_run_data(folder) for folder in run_dirs], signal_free)
    rounded_for = dictionary_for([read_run(folder) for folder in run_dirs], dictionary)
    rounding = partial(round_parameters, dictionary=rounded_for)
    chosen = recommend(run_pool, run_pool.parameters, false_alerts_per_day, rounding=rounding)
    heading = "".join(f"# {line}\n" for line in "\n".join(summary_lines(chosen)).splitlines())
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(heading + parameters_to_yaml(chosen.parameters), encoding="utf-8")
    lines = threshold_lines(chosen) + summary_lines(chosen) + presumed_real_lines(chosen)
    print(*lines, f"Wrote {out}.", sep="\n")
