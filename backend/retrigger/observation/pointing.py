"""A stable attitude, and the cycles of the image trigger that are counted from its start."""

from dataclasses import dataclass

import numpy as np

from retrigger.arrays import Floats
from retrigger.instrument.frames import Attitude
from retrigger.parameters.fields import CYCLE_S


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

    def cycle_at(self, time: float) -> int:
        """The cycle that holds this time, or the nearest one."""
        cycle = int((time - self.tstart + 1e-5) // CYCLE_S)
        return min(max(cycle, 0), self.cycles - 1)

    def window_span(self, last_cycle: int, cycles: int) -> tuple[float, float]:
        """Start and stop of so many cycles. The last window ends with the pointing."""
        tstart = self.tstart + CYCLE_S * (last_cycle + 1 - cycles)
        return tstart, min(self.tstart + CYCLE_S * (last_cycle + 1), self.tstop)
