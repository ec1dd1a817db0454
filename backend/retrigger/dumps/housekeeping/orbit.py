"""The satellite's position at any time, from samples that may have gaps."""

import numpy as np

from retrigger.arrays import Floats
from retrigger.observation.intervals import Intervals

SAMPLE_REACH_S = 10.0
PROPAGATION_REACH_S = 1800.0


class Orbit:
    """Moves the nearest sample along a circle.

    That is good to metres between samples. Half an hour from the last one, SVOM's nadir is off by
    under half a degree, against the 2 degrees that the atmosphere adds to the limb. Any further,
    the position is unknown.
    """

    def __init__(self, samples: Floats) -> None:
        self._time, self._position, self._velocity = samples[:, 0], samples[:, 1:4], samples[:, 4:]

    def position_m(self, times: Floats) -> Floats:
        times = np.asarray(times, float)
        if not len(self._time):
            return np.full((*times.shape, 3), np.nan)
        after = np.minimum(np.searchsorted(self._time, times), len(self._time) - 1)
        before = np.maximum(after - 1, 0)
        nearest = np.where(times - self._time[before] < self._time[after] - times, before, after)
        position, velocity = self._position[nearest], self._velocity[nearest]
        elapsed_s = (times - self._time[nearest])[..., None]
        with np.errstate(all="ignore"):
            speed = np.linalg.norm(velocity, axis=-1, keepdims=True)
            rate = speed / np.linalg.norm(position, axis=-1, keepdims=True)
            moved = position * np.cos(rate * elapsed_s) + velocity / rate * np.sin(rate * elapsed_s)
        moving = _is_orbital(speed)
        known = np.abs(elapsed_s) <= np.where(moving, PROPAGATION_REACH_S, SAMPLE_REACH_S)
        return np.where(known, np.where(moving, moved, position), np.nan)

    @property
    def sampled(self) -> Intervals:
        return Intervals(self._time[:, None] + [-SAMPLE_REACH_S, SAMPLE_REACH_S])

    @property
    def known(self) -> Intervals:
        moving = self._time[_is_orbital(np.linalg.norm(self._velocity, axis=1)), None]
        return self.sampled | Intervals(moving + np.array([-1, 1]) * PROPAGATION_REACH_S)

    def warnings(self, good_time: Intervals) -> list[str]:
        """What had to be assumed during the good time."""
        unsampled = good_time - self.sampled
        unknown_s = (unsampled - self.known).duration_s if unsampled else 0.0
        messages = []
        if (propagated_s := unsampled.duration_s - unknown_s) > 1e-3:
            messages.append(
                f"No orbit sample covers {propagated_s:.0f} s of good time: the Earth's place "
                "there was extrapolated along a circular orbit."
            )
        if unknown_s:
            messages.append(
                f"The orbit is unknown for {unknown_s:.0f} s of good time: the Earth is not masked "
                "there, and occulted sources are taken as visible. Add the orbit file."
            )
        return messages


def _is_orbital(speed_m_per_s: Floats) -> np.ndarray:
    return (speed_m_per_s > 100) & (speed_m_per_s < 12_000)
