"""The steady brightness of catalogue sources."""

import numpy as np

from retrigger.arrays import Floats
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
