"""The progress bar of the commands."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(first_stage: str) -> Iterator[Callable[..., None]]:
    """Gives `update(share_done, stage=None)`. It draws on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(first_stage, total=1)

        def update(share_done: float, stage: str | None = None) -> None:
            bar.update(task, completed=share_done, description=stage and escape(stage))

        yield update
