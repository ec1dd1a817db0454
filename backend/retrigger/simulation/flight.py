"""Where a simulated satellite is and where it looks: an `Observation` with no counts yet."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from retrigger.arrays import Floats
from retrigger.instrument.clock import SVOM_CLOCK
from retrigger.instrument.model import Instrument
from retrigger.observation.intervals import Intervals
from retrigger.observation.pointing import Pointing
from retrigger.simulation.effects import Effects
from retrigger.simulation.motion import Motion, slewing_axes, with_jitter
from retrigger.simulation.orbit import Orbit


class Flight:
    """Slews fill the time between pointings. Without an orbit there is no Earth."""

    clock = SVOM_CLOCK
    anomaly_time = Intervals()

    def __init__(
        self,
        instrument: Instrument,
        pointings: Sequence[Pointing],
        orbit: Orbit | None = None,
        motion: Motion | None = None,
    ) -> None:
        self.instrument = instrument
        self.pointings = tuple(pointings)
        self.orbit = orbit
        self.motion = motion or Motion()
        self.tstart, self.tstop = pointings[0].tstart, pointings[-1].tstop

    @cached_property
    def good_time(self) -> Intervals:
        return Intervals([(pointing.tstart, pointing.tstop) for pointing in self.pointings])

    @cached_property
    def slew_time(self) -> Intervals:
        """Only real slews: in the others a source's shadow moves in steps of a second."""
        between = Intervals([self.tstart, self.tstop]) - self.good_time
        return between if self.motion.real_slews else Intervals()

    def satellite_position_m(self, times: Floats) -> Floats:
        if self.orbit is None:
            return np.full((*np.shape(times), 3), np.nan)
        return self.orbit.state(times)[0]

    def axes_at(self, times: Floats) -> Floats:
        """The true `Attitude.axes` at each time. A slew turns about one axis."""
        if self.motion.real_slews:
            axes = slewing_axes(self.pointings, times)
        else:
            axes = self._steadily_turning_axes(times)
        if self.motion.jitter_seed is not None:
            axes = with_jitter(axes, times, self.motion.jitter_seed)
        return axes

    def with_effects(self, effects: Effects, seed: int) -> "Flight":
        """The same plan, flown with the slews and the jitter that are switched on."""
        motion = Motion(effects.real_slews, seed if effects.jitter else None)
        if motion == self.motion:
            return self
        return Flight(self.instrument, self.pointings, self.orbit, motion)

    def _steadily_turning_axes(self, times: Floats) -> Floats:
        from scipy.spatial.transform import Rotation, Slerp

        keys = {
            time: pointing.attitude.axes
            for pointing in self.pointings
            for time in (pointing.tstart, np.nextafter(pointing.tstop, 0))
        }
        key_times = list(keys)
        turn = Slerp(key_times, Rotation.from_matrix(list(keys.values())))
        return turn(np.clip(times, key_times[0], key_times[-1])).as_matrix()
