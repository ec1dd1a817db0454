"""What the trigger reads. Times are seconds on the observation's clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Floats, Integers, Singles
from retrigger.instrument.clock import Clock
from retrigger.instrument.frames import Attitude
from retrigger.instrument.model import Instrument
from retrigger.parameters.fields import CYCLE_S
from retrigger.parameters.model import Strip
from retrigger.trigger.intervals import Intervals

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
        return Photons._make(np.asarray(column)[first:stop] for column in self)

    def between(self, tstart: float, tstop: float) -> "Photons":
        """Views of those with tstart <= time < tstop."""
        return self.rows(*np.searchsorted(self.time, [tstart, tstop]))


@dataclass(frozen=True)
class Pointing:
    """One stable attitude, from the end of a slew to the start of the next. It may have gaps."""

    tstart: float
    tstop: float
    attitude: Attitude

    @property
    def cycles(self) -> int:
        # A microsecond of rounding must not open a cycle of its own.
        return int(np.ceil((self.tstop - self.tstart - 1e-6) / CYCLE_S))

    def cycle_edges(self, first: int, stop: int) -> Floats:
        return self.tstart + CYCLE_S * np.arange(first, stop + 1)


class Observation(Protocol):
    """The context shared by `PhotonObservation` and `ShadowgramObservation`."""

    @property
    def instrument(self) -> Instrument: ...

    @property
    def clock(self) -> Clock: ...

    @property
    def pointings(self) -> Sequence[Pointing]:
        """In time order and apart."""

    @property
    def good_time(self) -> Intervals:
        """When the data are usable, the South Atlantic Anomaly not yet taken out."""

    @property
    def anomaly_time(self) -> Intervals: ...

    def satellite_position_m(self, times: Floats) -> Floats:
        """Geocentric J2000, one row for each time; NaN where it is unknown."""


@runtime_checkable
class PhotonObservation(Observation, Protocol):
    def photons(self, tstart: float, tstop: float) -> Photons:
        """Those with tstart <= time < tstop. The trigger applies the good time itself."""

    def detector_totals(self, tstart: float, tstop: float) -> Sequence[Integers]:
        """The whole detector image of each dump that overlaps the span, to find dead pixels."""


class ShadowgramObservation(Observation, Protocol):
    """Counts already binned by cycle. Only the image trigger can search these."""

    def shadowgrams(
        self, pointing: int, first_cycle: int, exposure_s: Floats, strips: Sequence[Strip]
    ) -> Singles:
        """Counts with shape (cycles, strips, rows, columns), a cycle for each exposure.

        The trigger always asks for whole blocks of 32 cycles (the last may be shorter) and for
        the enabled strips, and needs the same answer every time.
        """
