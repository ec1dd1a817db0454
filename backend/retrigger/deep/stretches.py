"""What changes during a segment: the working pixels, the attitude and the Earth.

A stretch is a span over which the first two can be taken as fixed. A quiet pointing is one
stretch, and a slew has one for each 0.4 sky pixel that the camera turns.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from typing import cast

import numpy as np

from retrigger.arrays import Flags, Floats, Integers
from retrigger.deep.segments import Segment, turns_rad
from retrigger.deep.ticks import CYCLE_TICKS, TICK_S, TickedPhotons
from retrigger.instrument.earth import earth_disc
from retrigger.observation.protocols import Observation, SlewingObservation

FRAME_TICKS = CYCLE_TICKS // 2
"""The step of the windows that are imaged whatever the count rate does: 10.24 s."""

_MAX_TURN_PIXELS = 0.4
_MAX_STRETCHES_PER_FRAME = 64
_EARTH_STEP_TICKS = 256


@dataclass(frozen=True, eq=False)
class Stretch:
    """Ticks with one attitude and one set of working pixels."""

    first: int
    stop: int
    axes: Floats
    used: Flags


def find_stretches(
    observation: Observation, segment: Segment, photons: TickedPhotons, used_by_cycle: Flags
) -> list[Stretch]:
    """They cover every tick, in order."""
    stretches: list[Stretch] = []
    for first, stop, axes in _attitudes(observation, segment, photons):
        used = used_by_cycle[first // CYCLE_TICKS]
        if stretches and stretches[-1].axes is axes and np.array_equal(stretches[-1].used, used):
            stretches[-1] = replace(stretches[-1], stop=stop)
        else:
            stretches.append(Stretch(first, stop, axes, used))
    return stretches


def frame_edges(photons: TickedPhotons) -> list[int]:
    return [*range(0, photons.ticks, FRAME_TICKS), photons.ticks]


def _attitudes(
    observation: Observation, segment: Segment, photons: TickedPhotons
) -> Iterator[tuple[int, int, Floats]]:
    longest_turn_rad = _MAX_TURN_PIXELS * np.radians(observation.instrument.pixel_deg)
    for first, stop in pairwise(frame_edges(photons)):
        if not segment.is_slew:
            yield first, stop, segment.attitude.axes
            continue
        tstart, tstop = photons.time(first), photons.time(stop)
        around = [p for p in observation.pointings if p.tstart <= tstart and tstop <= p.tstop]
        if around:
            yield first, stop, around[0].attitude.axes
            continue
        axes_at = cast(SlewingObservation, observation).axes_at
        fastest_rad = 8 * turns_rad(axes_at(np.linspace(tstart, tstop, 9))).max()
        count = min(max(ceil(fastest_rad / longest_turn_rad), 1), _MAX_STRETCHES_PER_FRAME)
        edges = np.unique(np.linspace(first, stop, count + 1).round().astype(int))
        middles = photons.tstart + TICK_S * (edges[:-1] + edges[1:]) / 2
        yield from zip(edges[:-1].tolist(), edges[1:].tolist(), axes_at(middles), strict=True)


class Earth:
    """What the Earth and its atmosphere hide during a segment, in steps of 1.28 s."""

    def __init__(self, observation: Observation, photons: TickedPhotons, atmosphere_km: float):
        self._steps = np.arange(0, photons.ticks, _EARTH_STEP_TICKS)
        times = photons.tstart + TICK_S * (self._steps + _EARTH_STEP_TICKS / 2)
        positions_m = np.full((len(times), 3), np.nan)
        if observation.instrument.earth_in_view:
            positions_m = observation.satellite_position_m(np.minimum(times, photons.tstop))
        self._nadirs, self._cosines = earth_disc(positions_m, atmosphere_km)
        self._solid_cosines = earth_disc(positions_m, atmosphere_km=0)[1]

    def disc_at(self, tick: int) -> tuple[Floats, float]:
        """The nadir in ICRS and the cosine of the disc's radius, both NaN if unknown."""
        step = tick // _EARTH_STEP_TICKS
        return self._nadirs[step], float(self._cosines[step])

    def hides(self, direction: Floats, ticks: Integers) -> Flags:
        steps = ticks // _EARTH_STEP_TICKS
        return self._nadirs[steps] @ direction > self._cosines[steps]

    def crossings(self, direction: Floats) -> Integers:
        """The ticks at which this direction rises or sets."""
        hidden = self.hides(direction, self._steps)
        return self._steps[1:][hidden[1:] != hidden[:-1]]

    def ever_shows(self, directions: Floats) -> Flags:
        """Above the solid Earth at any time: a source behind the atmosphere may still shine."""
        every = slice(None, None, 4)
        heights = self._solid_cosines[every, None] - self._nadirs[every] @ directions.T
        return ~np.all(heights < -0.01, axis=0)
