"""The steady brightness of point sources, and their mean shadows."""

import numpy as np

from retrigger.arrays import Floats, Singles
from retrigger.instrument.camera import Camera
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.model import Instrument
from retrigger.instrument.response import on_axis_rate_per_mcrab


def on_axis_rates(
    sky: Catalogue, instrument: Instrument, e_min_kev: float = 0, e_max_kev: float = np.inf
) -> Floats:
    """Counts per second for each source. One with no flux does not shine."""
    return np.array(
        [
            (source.flux_mcrab or 0)
            * on_axis_rate_per_mcrab(instrument, source.photon_index, e_min_kev, e_max_kev)
            for source in sky.sources
        ]
    )


def source_shadows(camera: Camera, directions: Floats) -> Singles:
    """Counts in each pixel per on-axis count: one flattened image to a row."""
    present = camera.instrument.detector.present
    lit = camera.illumination(directions) * camera.pixel_share(directions)[:, None, None]
    return (lit * present).astype(np.float32).reshape(len(directions), present.size)
