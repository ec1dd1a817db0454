"""An S/N image of the sky, with coordinates on hover and the known sources marked."""

from collections.abc import Sequence

import numpy as np

from retrigger.arrays import Floats, Singles
from retrigger.instrument.camera import Camera
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.frames import Attitude
from retrigger.instrument.sky import ra_dec_deg
from retrigger_frontend.figures.detector import COLOUR_BAR, Figure, picture_layout
from retrigger_frontend.plotting import escape, float32

Place = tuple[float, float]
"""Sky row and column."""

NAMED_SOURCES = 8
_SOURCE_COLOUR = "#7fe3ff"


def sky_figure(
    snr: Singles,
    camera: Camera,
    attitude: Attitude,
    catalogue: Catalogue,
    peaks: Sequence[Place] = (),
) -> Figure:
    directions = attitude.to_icrs(np.moveaxis(camera.sky_directions, 0, -1).astype(float))
    highest = float(np.max(snr, initial=0, where=np.isfinite(snr)))
    image: dict[str, object] = {
        "type": "heatmap",
        "z": float32(snr),
        "customdata": float32(np.stack(ra_dec_deg(directions), axis=-1)),
        "zmin": -3,
        "zmax": float(np.clip(highest, 6, 15)),
        "colorscale": [
            [0, "#000004"],
            [0.3, "#3b0f70"],
            [0.55, "#b73779"],
            [0.8, "#fe9f6d"],
            [1, "#fcfdbf"],
        ],
        "colorbar": COLOUR_BAR | {"title": {"text": "S/N"}},
        "hoverongaps": False,
        "hovertemplate": "S/N %{z:.2f}<br>RA %{customdata[0]:.3f}°, Dec %{customdata[1]:+.3f}°"
        "<br>row %{y}, column %{x}<extra></extra>",
    }
    legend = {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "bgcolor": "#2a2340"}
    layout = picture_layout(snr.shape, "sky ") | {
        "plot_bgcolor": "#c9ced8",
        "showlegend": True,
        "legend": legend | {"font": {"color": "white"}},
    }
    marks: dict[str, object] = {
        "x": [column for _, column in peaks],
        "y": [row for row, _ in peaks],
        "name": "Peaks",
        "mode": "markers",
        "marker": {"symbol": "circle-open", "size": 22, "color": "white", "line": {"width": 1.5}},
        "hoverinfo": "skip",
    }
    return {"data": [image, _known_sources(camera, attitude, catalogue), marks], "layout": layout}


def _known_sources(camera: Camera, attitude: Attitude, catalogue: Catalogue) -> dict[str, object]:
    rows, columns = camera.sky_pixel(attitude.to_camera(catalogue.directions))
    height, width = camera.sky_shape
    inside = np.flatnonzero(
        (rows > 0) & (rows < height - 1) & (columns > 0) & (columns < width - 1)
    )
    order = sorted(inside, key=lambda index: -(catalogue.sources[index].flux_mcrab or 0))
    names = [escape(catalogue.sources[index].name) for index in order]
    return {
        "x": columns[order],
        "y": rows[order],
        "name": "Known sources",
        "text": _labels(names, rows[order] / height, columns[order] / width),
        "hovertext": names,
        "hoverinfo": "text",
        "mode": "markers+text",
        "textposition": "top center",
        "textfont": {"color": _SOURCE_COLOUR, "size": 11},
        "marker": {"symbol": "diamond-open", "size": 12, "color": _SOURCE_COLOUR},
    }


def _labels(names: list[str], ups: Floats, rights: Floats) -> list[str]:
    """The first few names that fit the picture and keep clear of each other. Hover has the rest."""
    placed: list[int] = []
    for index, (up, right) in enumerate(zip(ups, rights, strict=True)):
        clashes = (abs(ups[placed] - up) < 0.05) & (abs(rights[placed] - right) < 0.2)
        if len(placed) < NAMED_SOURCES and up < 0.95 and 0.07 < right < 0.93 and not clashes.any():
            placed.append(index)
    return [name if index in placed else "" for index, name in enumerate(names)]
