"""The attitude at any time, for imaging while the satellite slews."""

import numpy as np

from retrigger.arrays import Floats
from retrigger.instrument.sky import unit_vector
from retrigger.observation.intervals import Intervals

LONGEST_STEP_S = 10.5
"""Between samples further apart the attitude is unknown: a slew could have begun or ended."""


class AttitudeTrack:
    """The camera's axes, interpolated between attitude samples."""

    def __init__(self, samples: Floats, roll_sign: int) -> None:
        """`samples` are rows of time, RA, Dec and roll, in time order."""
        self._times, ra_deg, dec_deg, roll_deg = samples.T
        angle = np.radians(roll_sign * roll_deg)[:, None]
        north, east = unit_vector(ra_deg, dec_deg + 90), unit_vector(ra_deg + 90, 0)
        self._x_axes = unit_vector(ra_deg, dec_deg)
        self._z_axes = np.cos(angle) * north + np.sin(angle) * east
        steps = np.column_stack([self._times[:-1], self._times[1:]])
        self.known = Intervals(steps[np.diff(self._times) < LONGEST_STEP_S])

    def axes_at(self, times: Floats) -> Floats:
        """`Attitude.axes` for each time. Outside `known` they are a guess."""
        x_axes, z_axes = (
            np.column_stack([np.interp(times, self._times, component) for component in axes.T])
            for axes in (self._x_axes, self._z_axes)
        )
        y_axes = np.cross(z_axes, x_axes)
        axes = np.stack([x_axes, y_axes, np.cross(x_axes, y_axes)], axis=1)
        return axes / np.maximum(np.linalg.norm(axes, axis=-1, keepdims=True), 1e-12)
