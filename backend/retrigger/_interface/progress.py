"""A line of progress that redraws itself, in a notebook or a terminal, and is silent elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REDRAW_S = 0.5
_BAR_CHARACTERS, _LINE_CHARACTERS = 20, 72


@contextmanager
def progress_line(stage: str) -> Iterator[Callable[..., None]]:
    """Gives `update(share_done, stage=None)`. A call that ends at once draws nothing."""
    in_notebook = "ipykernel" in sys.modules
    stream = sys.stdout if in_notebook else sys.stderr  # a notebook paints standard error red
    is_watched = in_notebook or (stream is not None and stream.isatty())
    drawn_at = started_at = time.monotonic()

    def draw(text: str, end: str = "") -> None:
        line = text[:_LINE_CHARACTERS].ljust(_LINE_CHARACTERS)
        print(f"\r{line}", end=end, file=stream, flush=True)

    def update(share_done: float, new_stage: str | None = None) -> None:
        nonlocal stage, drawn_at
        stage = new_stage or stage
        if is_watched and time.monotonic() - drawn_at >= _REDRAW_S:
            drawn_at = time.monotonic()
            bar = "#" * round(share_done * _BAR_CHARACTERS)
            draw(f"[{bar:<{_BAR_CHARACTERS}}] {share_done:4.0%} {stage}")

    try:
        yield update
    finally:
        if drawn_at != started_at:
            draw("", end="\r")
