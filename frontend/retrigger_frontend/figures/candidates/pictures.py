"""The sky, a zoom on one position, and the shadowgram behind them."""

from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.sky import unit_vector
from retrigger.trigger.views import View
from retrigger_frontend.figures.candidates.zoom import CIRCLE, zoom_figure
from retrigger_frontend.figures.detector import Figure, detector_figure
from retrigger_frontend.figures.sky import sky_figure


def pictures(
    view: View, catalogue: Catalogue, ra_deg: float, dec_deg: float, radius_arcmin: float
) -> dict[str, Figure]:
    sky = sky_figure(view.snr, view.camera, view.attitude, catalogue)
    row, column = view.camera.sky_pixel(view.attitude.to_camera(unit_vector(ra_deg, dec_deg)))
    mark = {
        "x": [float(column)],
        "y": [float(row)],
        "name": "This position",
        "mode": "markers",
        "marker": {"symbol": "circle-open", "size": 20, "color": CIRCLE["color"], "line": CIRCLE},
        "hoverinfo": "skip",
    }
    sky["data"] += [mark]
    return {
        "sky": sky,
        "zoom": zoom_figure(view, ra_deg, dec_deg, radius_arcmin),
        "shadowgram": detector_figure(view.raw, view.used),
    }
