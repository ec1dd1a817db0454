"""A list of detected photons. Times are seconds on the observation's clock."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Floats

ENERGY_STEPS_PER_KEV = 64


class Photons(NamedTuple):
    """Contiguous columns in native byte order, sorted by time. They may be read-only maps."""

    time: Floats
    pixel: NDArray[np.uint16]
    """row * columns + column"""
    energy: NDArray[np.uint16]
    """floor(keV * ENERGY_STEPS_PER_KEV), saturating"""

    def rows(self, first: int, stop: int) -> "Photons":
        """Views, not copies."""
        return Photons._make([np.asarray(column)[first:stop] for column in self])

    def between(self, tstart: float, tstop: float) -> "Photons":
        """Views of those with tstart <= time < tstop."""
        return self.rows(*np.searchsorted(self.time, [tstart, tstop]))
