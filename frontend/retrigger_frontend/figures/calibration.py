"""Maps of a calibrated detector."""

import numpy as np

from retrigger.arrays import Floats
from retrigger.calibration.pixels.report import STATE_WORDS, CalibrationReport
from retrigger_frontend.figures.detector import Figure, detector_figure, picture_layout
from retrigger_frontend.plotting import COLORS, float32


def efficiency_figure(table: Floats) -> Figure:
    """NaN, for a pixel that is not used, is blank."""
    return detector_figure(table.round(3), label="efficiency")


def change_figure(earlier: Floats, later: Floats) -> Figure:
    return detector_figure((100 * (later / earlier - 1)).round(1), label="%", signed=True)


def states_figure(report: CalibrationReport) -> Figure:
    """A layer for each kind of faulty pixel, so that the legend names and counts them."""
    letters = np.array([list(row) for row in report.pixel_states])
    layers = [
        {
            "type": "heatmap",
            "z": float32(np.where(letters == state, 1, np.nan)),
            "name": f"{words} ({np.sum(letters == state):,})",
            "colorscale": [[0, colour], [1, colour]],
            "showscale": False,
            "showlegend": True,
            "hoverongaps": False,
            "hovertemplate": f"row %{{y}}, column %{{x}}<br>{words}<extra></extra>",
        }
        for (state, words), colour in zip(STATE_WORDS.items(), COLORS, strict=False)
        if (letters == state).any()
    ]
    return {"data": layers, "layout": picture_layout(letters.shape)}
