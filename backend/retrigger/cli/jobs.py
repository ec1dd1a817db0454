"""The `--jobs` option, which every long command has."""

from typing import Annotated

import typer

Jobs = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="N",
        help="Processes that share the work. The results are the same for any number.",
        show_default="one for each core",
    ),
]
