"""What a higher threshold costs, from an injection campaign made with the Python API."""

import tempfile

from plotly.graph_objects import Figure

import retrigger
from docs.scripts.pictures.panels import SIMULATED, blank_figure
from retrigger_frontend.plotting import COLORS

BURSTS = 400
RAISED_THRESHOLD = 12


def efficiency() -> Figure:
    with tempfile.TemporaryDirectory(prefix="retrigger-") as folder:
        retrigger.simulate(folder, duration=590, bursts=0)
        run = retrigger.run(folder)
        injections = run.inject("long", count=BURSTS, flux=(0.05, 15))
    raised = {"snr_thresholds": RAISED_THRESHOLD}
    strict = run.parameters.replace(image_trigger=raised, rate_trigger=raised)

    footnote = f"{SIMULATED}: {BURSTS} long bursts, all over the field"
    figure = blank_figure(380, footnote, l=70, b=76)
    curves = {"Default thresholds": None, f"T1 raised to {RAISED_THRESHOLD}": strict}
    for (name, parameters), colour in zip(curves.items(), COLORS, strict=False):
        drawn = injections.plot("flux", parameters)
        figure.add_trace(drawn.data[0].update(name=name, line={"color": colour, "width": 2}))
    figure.update_layout(xaxis=drawn.layout.xaxis, yaxis=drawn.layout.yaxis)
    return figure.update_layout(
        xaxis_tickvals=[0.1, 0.3, 1, 3, 10], yaxis_title="Share of the bursts found"
    )
