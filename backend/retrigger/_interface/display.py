"""How results show themselves, in a terminal and in a notebook."""

import html
from collections.abc import Mapping
from typing import TYPE_CHECKING

from astropy.table import QTable

from retrigger.errors import InputError

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_MOST_LINES = 25


class Shown:
    """A result that describes itself in a few sentences, above a table if it has one."""

    def _sentences(self) -> list[str]:
        raise NotImplementedError

    def _preview(self) -> QTable | None:
        return None

    def __repr__(self) -> str:
        table = self._preview()
        rows = table.pformat(max_lines=_MOST_LINES, max_width=-1) if table else []
        return "\n".join([*self._sentences(), *rows])

    def _repr_html_(self) -> str:
        text = html.escape("\n".join(self._sentences()))
        table = self._preview()
        rows = table.pformat(max_lines=_MOST_LINES, max_width=-1, html=True) if table else []
        return "\n".join([f'<pre style="white-space: pre-wrap">{text}</pre>', *rows])


def warning_sentences(warnings: tuple[str, ...]) -> list[str]:
    return [f"Warning: {warning}" for warning in warnings]


def as_figure(figure: Mapping[str, object], title: str = "") -> "Figure":
    """A page's figure as Plotly's own object, which a notebook draws."""
    from plotly.graph_objects import Figure

    from retrigger_frontend.plotting import THEME, escape

    # The pages' plotly.js may know options that the installed Python package does not.
    drawn = Figure(figure["data"], figure["layout"], skip_invalid=True)
    drawn.update_layout(template=THEME)
    if title:
        heading = {"text": escape(title), "y": 0.98, "yanchor": "top"}
        drawn.update_layout(title=heading, margin={"t": 70})
    return drawn


def chosen_figure(figures: Mapping[str, Mapping[str, object]], kind: str, title: str) -> "Figure":
    if kind not in figures:
        raise InputError("kind", f"there is no figure {kind!r}", f"Give {', '.join(figures)}.")
    return as_figure(figures[kind], title)
