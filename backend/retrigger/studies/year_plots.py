"""The figures of the year study."""

from collections.abc import Callable, Mapping
from operator import itemgetter

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from retrigger.arrays import Floats, Records
from retrigger.instrument.sky import galactic_deg
from retrigger.simulation.mission import Mission
from retrigger.studies.conditions import LONGEST
from retrigger.studies.plots import COLORS, THRESHOLD_LINE, count_axis, histogram, styled

ImagesByRun = Mapping[str, Mapping[int, Records]]
"""For each run's label, its images at each scale."""

SPANS = {0: "20 s", LONGEST: "20 min"}


def ratio_of(images: Records) -> Floats:
    return images["snr_max"] / np.maximum(images["snr_std"], 1)


def distributions(runs: ImagesByRun) -> go.Figure:
    quantities: dict[str, Callable[[Records], Floats]] = {
        "Standard deviation": itemgetter("snr_std"),
        "Maximum": itemgetter("snr_max"),
        "Maximum / max(standard deviation, 1)": ratio_of,
    }
    titles = [f"{name}, {span}" for name in quantities for span in SPANS.values()]
    figure = make_subplots(3, 2, subplot_titles=titles, vertical_spacing=0.09)
    for row, quantity in enumerate(quantities.values(), 1):
        for column, scale in enumerate(SPANS, 1):
            samples = {label: quantity(images[scale]) for label, images in runs.items()}
            every = np.concatenate(list(samples.values()))
            edges = np.histogram_bin_edges(every, 120)
            traces = [
                histogram(values, edges, label, COLORS[index], showlegend=row == column == 1)
                for index, (label, values) in enumerate(samples.items())
            ]
            figure.add_traces(traces, row, column)
            axis = count_axis(max(trace.y.max() for trace in traces), "images")
            figure.update_yaxes(axis, row=row, col=column)
            if row > 1:
                figure.add_vline(6.5, row=row, col=column, **THRESHOLD_LINE)
    return styled(figure, 860)


def joint_distributions(runs: ImagesByRun) -> go.Figure:
    """With the paper's final thresholds: an alert lies above and to the right of both lines."""
    titles = [f"{label}, {span}" for label in runs for span in SPANS.values()]
    figure = make_subplots(len(runs), 2, subplot_titles=titles, vertical_spacing=0.28 / len(runs))
    for row, images in enumerate(runs.values(), 1):
        for column, (scale, threshold) in enumerate(zip(SPANS, (6.5, 8.5), strict=True), 1):
            counts, x, y = np.histogram2d(images[scale]["snr_max"], ratio_of(images[scale]), 80)
            logarithm = np.log10(np.where(counts, counts, np.nan)).T.astype(np.float32)
            heatmap = go.Heatmap(x=x, y=y, z=logarithm, coloraxis="coloraxis", name="")
            figure.add_trace(heatmap, row, column)
            figure.add_vline(threshold, row=row, col=column, **THRESHOLD_LINE)
            figure.add_hline(6.5, row=row, col=column, **THRESHOLD_LINE)
    figure.update_xaxes(title="maximum").update_yaxes(title="ratio")
    colours = {"colorscale": "Viridis", "colorbar": {"title": "log10 images", "thickness": 10}}
    return styled(figure.update_layout(coloraxis=colours), 340 * len(runs) + 60)


def pointing_map(mission: Mission) -> go.Figure:
    tstart, tstop, ra_deg, dec_deg, _ = np.transpose(mission.pointings)
    longitude_deg, latitude_deg = galactic_deg(ra_deg, dec_deg)
    bar = {"title": "day", "thickness": 10}
    points = go.Scatter(
        x=(longitude_deg + 180) % 360 - 180,
        y=latitude_deg,
        mode="markers",
        marker={"size": 5, "color": (tstart - tstart[0]) / 86400, "colorbar": bar},
        customdata=(tstop - tstart) / 3600,
        hovertemplate="l %{x:.1f}, b %{y:.1f}: %{customdata:.1f} h<extra></extra>",
    )
    return styled(
        go.Figure(points).update_layout(
            xaxis={"title": "longitude (degrees)", "range": [180, -180], "dtick": 60},
            yaxis={"title": "latitude (degrees)", "range": [-90, 90], "dtick": 30},
        )
    )
