"""An approximate response: the effective area, with each photon counted at its own energy."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from retrigger.arrays import Floats, Integers
from retrigger.vetting.circular.effective_area import EffectiveArea

APPROXIMATIONS = (
    "The response is approximate: it has no energy redistribution, the mask is taken as thin and "
    "opaque, and dead time is not corrected. Errors are statistical only."
)
_BIN_WIDTH_SHARE = 0.01


@dataclass(frozen=True)
class Response:
    """Narrow bins of photon energy, each of which feeds one channel.

    It holds on axis. The mask weights have already brought the counts there.
    """

    edges_kev: Floats
    areas_cm2: Floats
    channels: Integers

    @classmethod
    def for_channels(cls, channel_edges_kev: Floats, area: EffectiveArea) -> Self:
        lows, highs = channel_edges_kev[:-1], channel_edges_kev[1:]
        bins = np.ceil(np.log(highs / lows) / _BIN_WIDTH_SHARE).astype(int)
        starts = [
            np.geomspace(low, high, count, endpoint=False)
            for low, high, count in zip(lows, highs, bins, strict=True)
        ]
        edges_kev = np.append(np.concatenate(starts), highs[-1])
        areas_cm2 = area.at((edges_kev[:-1] + edges_kev[1:]) / 2)
        return cls(edges_kev, areas_cm2, np.repeat(np.arange(len(bins)), bins))

    @property
    def energies_kev(self) -> Floats:
        return (self.edges_kev[:-1] + self.edges_kev[1:]) / 2

    @property
    def widths_kev(self) -> Floats:
        return np.diff(self.edges_kev)

    @property
    def matrix_cm2(self) -> Floats:
        """Counts in each channel (rows) for one photon per cm2 in each bin (columns)."""
        return (self.channels == np.arange(self.channels[-1] + 1)[:, None]) * self.areas_cm2
