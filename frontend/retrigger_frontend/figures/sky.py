"""An S/N image of the sky, with a grid of RA and Dec and the known sources marked."""

from collections.abc import Sequence

import numpy as np

from retrigger.arrays import Singles
from retrigger.instrument.camera import Camera
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.frames import Attitude
from retrigger.instrument.sky import ra_dec_deg
from retrigger_frontend.figures.detector import COLOUR_BAR, Figure, Part, picture_layout
from retrigger_frontend.figures.labels import FONT_PX, Box, Room
from retrigger_frontend.figures.sky_grid import GridLine, grid_lines
from retrigger_frontend.plotting import escape, float32

Place = tuple[float, float]
"""Sky row and column."""

NAMED_SOURCES = 8
_SOURCE_COLOUR = "#7fe3ff"
_SOURCE_PX, _PEAK_PX = 10, 22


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
        "marker": {"symbol": "circle-open", "size": _PEAK_PX, "color": "white"},
        "hoverinfo": "skip",
    }
    room = Room(snr.shape)
    for row, column in peaks:
        room.keep_clear(row, column, _PEAK_PX)
    sources = _known_sources(camera, attitude, catalogue, room)
    grid = _grid(grid_lines(camera, attitude), snr.shape, room)
    return {"data": [image, *grid, *sources, marks], "layout": layout}


def _known_sources(
    camera: Camera, attitude: Attitude, catalogue: Catalogue, room: Room
) -> list[Part]:
    """The brightest that have room are named. Hover has the rest."""
    rows, columns = camera.sky_pixel(attitude.to_camera(catalogue.directions))
    height, width = camera.sky_shape
    inside = np.flatnonzero(
        (rows > 0) & (rows < height - 1) & (columns > 0) & (columns < width - 1)
    )
    order = sorted(inside, key=lambda index: -(catalogue.sources[index].flux_mcrab or 0))
    labels: list[tuple[str, Box]] = []
    for index in order:
        if len(labels) == NAMED_SOURCES:
            break
        name, place = catalogue.sources[index].name, (rows[index], columns[index])
        if box := room.take_beside(name, *place, _SOURCE_PX) or room.take_beside(
            name, *place, _PEAK_PX
        ):
            labels.append((name, box))
            room.keep_clear(*place, _SOURCE_PX)
    markers = {
        "x": columns[order],
        "y": rows[order],
        "name": "Known sources",
        "legendgroup": "sources",
        "hovertext": [escape(catalogue.sources[index].name) for index in order],
        "hoverinfo": "text",
        "mode": "markers",
        "marker": {"symbol": "diamond-open", "size": _SOURCE_PX, "color": _SOURCE_COLOUR},
    }
    return [markers, _text_trace(labels, _SOURCE_COLOUR, "sources")]


def _grid(lines: list[GridLine], shape: tuple[int, ...], room: Room) -> list[Part]:
    """Each line is labelled as near to an edge as there is room."""
    labels: list[tuple[str, Box]] = []
    for label, rows, columns in lines:
        to_edge = np.min([rows, shape[0] - 1 - rows, columns, shape[1] - 1 - columns], axis=0)
        order = np.argsort(to_edge)[: np.isfinite(to_edge).sum()]
        if box := room.take_first(label, list(zip(rows[order], columns[order], strict=True))):
            labels.append((label, box))
    trace = {
        "x": float32(np.ravel([np.append(line.columns, np.nan) for line in lines])),
        "y": float32(np.ravel([np.append(line.rows, np.nan) for line in lines])),
        "name": "RA, Dec",
        "legendgroup": "grid",
        "mode": "lines",
        "line": {"color": "rgba(255, 255, 255, 0.35)", "width": 0.8},
        "hoverinfo": "skip",
    }
    return [trace, _text_trace(labels, "white", "grid")]


def _text_trace(labels: list[tuple[str, Box]], colour: str, legend_group: str) -> Part:
    shadow = "0 0 2px black, 0 0 2px black, 0 0 2px black"  # to be read on any colour
    return {
        "x": [float(box.column) for _, box in labels],
        "y": [float(box.row) for _, box in labels],
        "text": [escape(text) for text, _ in labels],
        "mode": "text",
        "textfont": {"color": colour, "size": FONT_PX, "shadow": shadow},
        "legendgroup": legend_group,
        "showlegend": False,
        "hoverinfo": "skip",
    }
