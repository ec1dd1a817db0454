"""Options that the commands of the service share."""

import os
from pathlib import Path
from typing import Annotated

import typer

DataDir = Annotated[
    Path | None,
    typer.Option(
        help="The installation's folder.",
        show_default="RETRIGGER_DATA_DIR, else ./retrigger-data",
        file_okay=False,
    ),
]

WORKER_DEFAULT = "one for each core, at most 8"


def default_worker_count() -> int:
    """One for each core that this process may use, and at most 8."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)
