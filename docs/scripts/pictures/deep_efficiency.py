"""The deep search's efficiency beside the replay's.

The benchmark is too long to run for a picture, so its counts are kept beside this file. Renew them
with the command in docs/deep-search.md and `--curves docs/scripts/pictures/deep_efficiency.csv`.
"""

import csv
from itertools import groupby
from pathlib import Path

from plotly.graph_objects import Figure

from docs.scripts.pictures.panels import blank_figure, write
from retrigger_frontend.plotting import COLORS

SEARCHES = {
    "deep": ("Deep search", {"color": COLORS[0]}),
    "replay": ("Replay", {"color": COLORS[1]}),
    "without_echoes": ("Replay, its echoes not counted", {"color": COLORS[1], "dash": "dot"}),
}
COLUMNS = 3


def deep_efficiency() -> Figure:
    with Path(__file__).with_suffix(".csv").open() as file:
        table = list(csv.DictReader(file))
    footnote = "Simulated photons, through the real mask; one false alert a day"
    figure = blank_figure(560, footnote, l=70, t=76, b=76)
    figure.set_subplots(
        2, COLUMNS, shared_yaxes=True, horizontal_spacing=0.03, vertical_spacing=0.17
    )
    panels = groupby(table, lambda row: f"{row['sky'].split(',')[0]}: {row['population']}")
    for number, (title, group) in enumerate(panels):
        rows, place = list(group), {"row": number // COLUMNS + 1, "col": number % COLUMNS + 1}
        for column, (name, line) in SEARCHES.items():
            figure.add_scatter(
                x=[float(row["flux"]) for row in rows],
                y=[int(row[column]) / int(row["bursts"]) for row in rows],
                name=name,
                line=line,
                showlegend=number == 0,
                **place,
            )
        above = {"x": 0.5, "y": 1, "xref": "x domain", "yref": "y domain", "yanchor": "bottom"}
        write(figure, title, **above, **place)
    figure.update_xaxes(type="log", tickvals=[3, 5, 7, 10, 20])
    figure.update_xaxes(title="Flux", row=2)
    figure.update_yaxes(range=[-0.04, 1.04], tickformat=".0%")
    figure.update_yaxes(title="Bursts found", col=1)
    return figure.update_layout(legend={"orientation": "h", "x": 0, "y": 1.08, "yanchor": "bottom"})
