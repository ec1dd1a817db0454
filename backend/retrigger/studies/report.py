"""A study's result: a table beside the paper's figures, and plots, in one self-contained file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

import jinja2
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from retrigger._version import __version__
from retrigger.instrument.model import Instrument


class Row(NamedTuple):
    """One quantity, as the paper gives it and as we measure it."""

    key: str
    """Its name in the JSON file."""
    quantity: str
    paper: str
    ours: Sequence[float | None]
    """One for each of the report's columns."""
    style: str = ".2f"

    @property
    def cells(self) -> list[str]:
        return ["–" if value is None else format(value, self.style) for value in self.ours]


class Plot(NamedTuple):
    """A figure with its caption."""

    caption: str
    figure: go.Figure


@dataclass(frozen=True)
class Report:
    """The result of one study."""

    name: str
    title: str
    method: str
    instrument: Instrument
    seed: int
    columns: Sequence[str]
    rows: Sequence[Row]
    findings: Sequence[str]
    plots: Sequence[Plot]

    @property
    def values(self) -> dict[str, dict[str, float | None]]:
        """By the row's key, then by column."""
        return {
            row.key: {
                column: None if value is None else float(value)
                for column, value in zip(self.columns, row.ours, strict=True)
            }
            for row in self.rows
        }

    def to_html(self) -> str:
        source = (files("retrigger.studies") / "report.html").read_text(encoding="utf-8")
        template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
        config = {"displaylogo": False, "responsive": True}
        plots = [
            (caption, figure.to_html(full_html=False, include_plotlyjs=False, config=config))
            for caption, figure in self.plots
        ]
        return template.render(report=self, plots=plots, plotly=get_plotlyjs(), version=__version__)

    def to_json(self) -> str:
        content = {
            "format_version": 1,
            "study": self.name,
            "code_version": __version__,
            "seed": self.seed,
            "stand_in_mask": self.instrument.mask.stand_in,
            "values": self.values,
            "findings": list(self.findings),
        }
        return json.dumps(content, indent=1, allow_nan=False) + "\n"

    def write(self, folder: Path) -> Path:
        """NAME.html, whose path is returned, and NAME.json."""
        folder.mkdir(parents=True, exist_ok=True)
        (folder / f"{self.name}.json").write_text(self.to_json(), encoding="utf-8")
        page = folder / f"{self.name}.html"
        page.write_text(self.to_html(), encoding="utf-8")
        return page
