"""What the figures share: their size, their label, and panels that hold an image."""

import numpy as np
from plotly.graph_objects import Figure

from retrigger_frontend.plotting import MUTED, new_figure

WIDTH = 860
SIMULATED = "Simulated photons, through the stand-in mask"


def blank_figure(height: int, footnote: str, **margin: int) -> Figure:
    margin = {"l": 16, "r": 16, "t": 50, "b": 70} | margin
    figure = new_figure(width=WIDTH, height=height, margin=margin, font={"size": 14})
    corner = {"x": 1, "y": 0, "xanchor": "right", "yanchor": "bottom", "yshift": 4 - margin["b"]}
    return write(figure, footnote, font={"size": 12, "color": MUTED}, **corner)


def write(figure: Figure, text: str, **placement: object) -> Figure:
    """By default at shares of the plotting area."""
    defaults = {"xref": "paper", "yref": "paper", "xanchor": "center", "showarrow": False}
    return figure.add_annotation(text=text, **(defaults | placement))


def add_image(
    figure: Figure,
    number: int,
    image: np.ndarray,
    title: str,
    across: tuple[float, float],
    up: tuple[float, float] = (0, 1),
    **style: object,
) -> None:
    """As the figure's panel of that number, counted from 1."""
    suffix = str(number) if number > 1 else ""
    figure.add_heatmap(z=image.astype(np.float32), xaxis=f"x{suffix}", yaxis=f"y{suffix}", **style)
    hidden = {"visible": False, "constrain": "domain"}
    figure.layout[f"xaxis{suffix}"] = hidden | {"domain": across}
    figure.layout[f"yaxis{suffix}"] = hidden | {"domain": up, "scaleanchor": f"x{suffix}"}
    write(figure, title, x=sum(across) / 2, y=up[1], yanchor="bottom")


def bar_under(across: tuple[float, float], title: str) -> dict[str, object]:
    """A panel's colour bar."""
    return {
        "orientation": "h",
        "x": sum(across) / 2,
        "len": across[1] - across[0],
        "y": 0,
        "yanchor": "top",
        "thickness": 9,
        "outlinewidth": 0,
        "tickfont": {"size": 12},
        "title": {"text": title, "side": "bottom", "font": {"size": 12}},
    }
