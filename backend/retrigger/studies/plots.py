"""The kinds of figure that the studies share."""

from collections.abc import Mapping

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike
from plotly.colors import qualitative
from plotly.subplots import make_subplots

COLORS = qualitative.D3
THRESHOLD_LINE = {"line_color": "#c4322b", "line_width": 1, "line_dash": "dash"}


def styled(figure: go.Figure, height: int = 420) -> go.Figure:
    figure.update_annotations(font_size=13)
    margin = {"l": 60, "r": 60, "t": 40, "b": 50}
    return figure.update_layout(template="plotly_white", height=height, margin=margin)


def image_grid(images: Mapping[str, ArrayLike], columns: int) -> go.Figure:
    """Each with its own colour bar, diverging about zero if it goes below."""
    rows = -(-len(images) // columns)
    figure = make_subplots(
        rows,
        columns,
        subplot_titles=list(images),
        horizontal_spacing=0.1,
        vertical_spacing=0.16 / rows,
    )
    for index, image in enumerate(images.values()):
        row, column = index // columns + 1, index % columns + 1
        values, cell = np.asarray(image, np.float32), figure.get_subplot(row, column)
        bottom, top = cell.yaxis.domain
        bar = {"x": cell.xaxis.domain[1], "y": (bottom + top) / 2, "len": top - bottom}
        colours = {"colorscale": "Viridis"}
        if np.any(values < 0):
            colours = {"colorscale": "RdBu_r", "zmid": 0}  # type: ignore[dict-item]
        figure.add_trace(
            go.Heatmap(z=values, colorbar=bar | {"thickness": 8}, name="", **colours), row, column
        )
        cell.yaxis.update(scaleanchor=cell.yaxis.anchor, constrain="domain", visible=False)
        cell.xaxis.update(constrain="domain", visible=False)
    return styled(figure, min(960 // columns, 330) * rows + 70)


def histogram(
    values: ArrayLike, edges: ArrayLike, name: str, color: str, **style: object
) -> go.Scatter:
    """Binned here: a year's values would not fit in a page."""
    counts, bounds = np.histogram(np.asarray(values), np.asarray(edges))
    return go.Scatter(
        x=(bounds[1:] + bounds[:-1]) / 2,
        y=np.maximum(counts, 0.1),  # an empty bin falls off the bottom of a logarithmic axis
        customdata=counts,
        hovertemplate="%{x:.3g}: %{customdata}",
        name=name,
        legendgroup=name,
        mode="lines",
        line={"shape": "hvh", "color": color, "width": 1.5},
        **style,
    )


def count_axis(largest: float, title: str) -> dict[str, object]:
    return {
        "type": "log",
        "range": [-0.3, np.log10(max(largest, 1)) + 0.2],
        "dtick": 1,
        "title": title,
    }


def snr_histograms(samples: Mapping[str, ArrayLike], limit: float) -> go.Figure:
    """Sky pixels of equally many images, against the standard normal law."""
    edges = np.linspace(-limit, limit, 101)
    traces = [
        histogram(values, edges, name, COLORS[index % len(COLORS)])
        for index, (name, values) in enumerate(samples.items())
    ]
    scale = np.size(next(iter(samples.values()))) * (edges[1] - edges[0]) / np.sqrt(2 * np.pi)
    line = {"color": "black", "dash": "dot"}
    normal = go.Scatter(x=edges, y=scale * np.exp(-(edges**2) / 2), name="N(0, 1)", line=line)
    layout = {"xaxis_title": "S/N", "yaxis": count_axis(2 * scale, "sky pixels")}
    return styled(go.Figure([*traces, normal]).update_layout(**layout))
