"""Pictures of the detector and of the mask."""

from collections.abc import Mapping, Sequence
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from retrigger.instrument.model import Instrument
from retrigger_frontend.plotting import float32

COLOUR_BAR = {"thickness": 12, "outlinewidth": 0}


Part = Mapping[str, object]
"""A trace, a layout or a piece of either."""


class Figure(TypedDict):
    """Plotly's JSON form, which is much quicker to build than its objects."""

    data: Sequence[Part]
    layout: Part


def picture_layout(shape: tuple[int, ...], unit: str = "") -> dict[str, object]:
    """Square pixels, row 0 at the bottom, and no margin of empty plot."""
    rows, columns = shape
    axis = {"constrain": "domain", "showgrid": False, "zeroline": False}
    return {
        "xaxis": axis | {"title": {"text": f"{unit}column"}, "range": [-0.5, columns - 0.5]},
        "yaxis": axis
        | {"title": {"text": f"{unit}row"}, "range": [-0.5, rows - 0.5], "scaleanchor": "x"},
        "margin": {"l": 44, "r": 8, "t": 28, "b": 40},
    }


def detector_figure(
    image: ArrayLike, used: ArrayLike = True, label: str = "counts", *, signed: bool = False
) -> Figure:
    """Unused pixels are blank. The colours saturate, so that a hot pixel cannot hide the rest."""
    values = float32(np.where(used, image, np.nan))
    shown = values[np.isfinite(values)]
    low, high = np.percentile(shown, [0.2, 99.8]) if shown.size else (0, 1)
    high = max(high, -low) if signed else high
    low = -high if signed else low
    trace: dict[str, object] = {
        "type": "heatmap",
        "z": values,
        "colorscale": "RdBu" if signed else "Viridis",
        "colorbar": COLOUR_BAR,
        "hoverongaps": False,
        "hovertemplate": f"row %{{y}}, column %{{x}}<br>%{{z:.5~r}} {label}<extra></extra>",
    }
    if high > low:
        trace |= {"zmin": low, "zmax": high}
    return {"data": [trace], "layout": picture_layout(values.shape)}


def mask_figure(instrument: Instrument) -> Figure:
    cells = instrument.mask.open_cells.astype(np.uint8)
    trace: dict[str, object] = {
        "type": "heatmap",
        "z": cells,
        "colorscale": [[0, "#1b2330"], [1, "#f4f6f9"]],
        "showscale": False,
        "hovertemplate": "row %{y}, column %{x}: %{z}<extra></extra>",
    }
    return {"data": [trace], "layout": picture_layout(cells.shape)}
