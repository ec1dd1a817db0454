"""Stable pointings from attitude samples.

Attitudes are compared as pairs of axes, never as angles, so RA 0, roll 360 and the poles are
ordinary places.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Floats
from retrigger.dumps.housekeeping.record import Housekeeping
from retrigger.errors import RetriggerError
from retrigger.instrument.frames import Attitude
from retrigger.instrument.model import Instrument
from retrigger.instrument.sky import unit_vector
from retrigger.observation.intervals import Intervals
from retrigger.observation.pointing import Pointing

STEADY_PIXELS = 0.15  # 5 arcminutes for ECLAIRs
# Noisy samples get a wider tolerance: so many times their scatter, but never over a sky pixel.
STEADY_SCATTERS = 5.0
SAME_POINTING_PIXELS = 0.06
SHORTEST_STEADY_S = 10.0
# A gap in the samples is bridged when too short to hide a slew away and back.
LONGEST_BRIDGE_S = 300.0
# Beyond this no image spans the pause, so nothing is gained by keeping the grid of cycles.
LONGEST_PAUSE_S = 3600.0


class Stretch(NamedTuple):
    """A span of time over which the camera's axes stay the same."""

    start: float
    stop: float
    axes: Floats
    """X then Z, six numbers."""


def find_pointings(
    housekeeping: Housekeeping, instrument: Instrument
) -> tuple[list[Pointing], Intervals]:
    """The pointings that have good time, and that time."""
    pixel = np.radians(instrument.pixel_deg)
    time, axes = (
        housekeeping.attitude[:, 0],
        _axes(housekeeping.attitude[:, 1:], instrument.axes.roll_sign),
    )
    repeated = np.flatnonzero(np.diff(time) < 1e-3)
    clashes = repeated[_apart(axes[repeated], axes[repeated + 1]) > pixel]
    if len(clashes) > max(2, len(repeated) // 10):
        raise _two_attitudes(time[clashes[0]])
    distinct = np.delete(np.arange(len(time)), repeated + 1)
    time, axes = time[distinct], axes[distinct]

    tolerance = float(np.clip(STEADY_SCATTERS * _scatter(axes), STEADY_PIXELS * pixel, pixel))
    stretches = [Stretch(row[0], row[1], _axes(row[2:], 1)) for row in housekeeping.header_attitude]
    for start, stop in housekeeping.declared_stable:
        stretches += _declared_stretches(time, axes, start, stop, tolerance)
    if undeclared := housekeeping.undeclared - housekeeping.declared_stable:
        for found in _steady_stretches(time, axes, tolerance, LONGEST_BRIDGE_S):
            # Whole, so that the cycles count from the end of the slew, but off declared time.
            free = Intervals([found.start, found.stop]) - housekeeping.declared_stable
            stretches += [Stretch(*pair, found.axes) for pair in free if undeclared.clip(*pair)]
    stretches.sort(key=lambda stretch: stretch[:2])

    stable = Intervals([stretch[:2] for stretch in stretches])
    stable &= housekeeping.declared_stable | housekeeping.undeclared
    good_time = housekeeping.healthy & stable
    pointings = []
    for group in _groups(stretches, time, axes, pixel):
        start, stop = group[0].start, max(stretch.stop for stretch in group)
        if good := good_time.clip(start, stop):
            longest = max(group, key=lambda stretch: stretch.stop - stretch.start)
            attitude = Attitude.from_axes(longest.axes[:3], longest.axes[3:])
            spans = _spans(max(float(start), float(housekeeping.recorded.starts[0])), good)
            pointings += [Pointing(*span, attitude) for span in spans]
    return pointings, good_time


def attitude_warnings(
    housekeeping: Housekeeping, pointings: Sequence[Pointing], instrument: Instrument
) -> list[str]:
    """Where the samples and the declared stable time disagree, though no time may be lost."""
    messages = []
    scatter_deg = np.degrees(_scatter(_axes(housekeeping.attitude[:, 1:], 1)))
    if STEADY_SCATTERS * scatter_deg > 2 * STEADY_PIXELS * instrument.pixel_deg:
        messages.append(
            f"The attitude samples scatter by {60 * scatter_deg:.1f}' from one to the next. Each "
            "pointing takes their median. If the camera really shook so, sources are blurred."
        )
    moves = [
        earlier.tstop
        for earlier, later in pairwise(pointings)
        if not Intervals([earlier.tstop - 1, later.tstart + 1]) - housekeeping.declared_stable
        and earlier.attitude != later.attitude
    ]
    if moves:
        messages.append(
            f"The attitude contradicts the STA table: it moves {len(moves):,} time(s) while "
            f"declared stable, first at {moves[0]:.0f} s. The pointings follow the attitude."
        )
    return messages


def _scatter(axes: Floats) -> float:
    """The samples' typical error in radians, from second differences, which a slew leaves small."""
    if len(axes) < 10:
        return 0.0
    return float(np.median(_apart(axes[2:] + axes[:-2], 2 * axes[1:-1])) / np.sqrt(6))


def _spans(start: float, good: Intervals) -> list[tuple[float, float]]:
    """From the start of a pointing to the end of its good time, less any very long pause."""
    spans = [(start, start)]
    for begins, ends in good:
        if begins - spans[-1][1] < LONGEST_PAUSE_S:
            begins = spans.pop()[0]
        spans.append((begins, ends))
    return [(begins, ends) for begins, ends in spans if ends > begins]


def _axes(angles_deg: Floats, roll_sign: int) -> Floats:
    ra, dec, roll = np.moveaxis(angles_deg, -1, 0)
    angle = np.radians(roll_sign * roll)[..., None]
    z_axis = np.cos(angle) * unit_vector(ra, dec + 90) + np.sin(angle) * unit_vector(ra + 90, 0)
    return np.concatenate([unit_vector(ra, dec), z_axis], axis=-1)


def _apart(first: Floats, second: Floats) -> Floats:
    """The larger of the two axes' displacements, in radians when small."""
    squares = (first - second) ** 2
    return np.sqrt(np.maximum(squares[..., :3].sum(axis=-1), squares[..., 3:].sum(axis=-1)))


def _centre(axes: Floats) -> Floats:
    return np.median(axes[:: len(axes) // 500 + 1], axis=0)


def _declared_stretches(
    time: Floats, axes: Floats, start: float, stop: float, tolerance: float
) -> list[Stretch]:
    """A declared interval is believed across gaps in the samples, but not against them."""
    first, last = np.searchsorted(time, start), np.searchsorted(time, stop, side="right")
    if first == last:
        first, last = np.searchsorted(time, [start - 1, stop + 1])
    time, axes = time[first:last], axes[first:last]
    if not len(time):
        return []
    if np.count_nonzero(_apart(axes, _centre(axes)) > tolerance) <= min(2, len(time) // 10):
        return [Stretch(start, stop, _centre(axes))]
    return [
        Stretch(start if begins <= time[0] else begins, stop if ends >= time[-1] else ends, centre)
        for begins, ends, centre in _steady_stretches(time, axes, tolerance, np.inf)
    ]


def _steady_stretches(
    time: Floats, axes: Floats, tolerance: float, longest_gap_s: float
) -> Iterator[Stretch]:
    if len(time) < 2:
        return
    steps_s = np.diff(time)
    cadence_s = min(float(np.median(steps_s)), SHORTEST_STEADY_S)
    # Where the samples begin or break off, the last one holds for one more step.
    alone = np.concatenate([[True], steps_s > 2.5 * cadence_s, [True]])
    breaks = (_apart(axes[1:], axes[:-1]) > tolerance) | (steps_s > longest_gap_s)
    bounds = np.concatenate([[0], np.flatnonzero(breaks) + 1, [len(time)]])
    lasting = time[bounds[1:] - 1] - time[bounds[:-1]] >= SHORTEST_STEADY_S
    for first, end in zip(bounds[:-1][lasting], bounds[1:][lasting], strict=True):
        while first < end:
            stop = first + _count_near_first(axes[first:end], 2 * tolerance)
            if time[stop - 1] - time[first] >= SHORTEST_STEADY_S:
                centre = _centre(axes[first:stop])
                # Leave out the tails of slews: the ends that lie beyond the usual jitter.
                distance = _apart(axes[first:stop], centre)
                near = np.flatnonzero(distance <= max(tolerance / 4, 4 * np.median(distance)))
                low, high = first + near[0], first + near[-1]
                start_s = time[low] - cadence_s * alone[low]
                yield Stretch(start_s, time[high] + cadence_s * alone[high + 1], centre)
            first = stop


def _count_near_first(axes: Floats, tolerance: float) -> int:
    reach = 16
    while not (far := _apart(axes[:reach], axes[0]) > tolerance).any() and reach < len(axes):
        reach *= 8
    return int(far.argmax()) if far.any() else len(axes)


def _groups(
    stretches: list[Stretch], time: Floats, axes: Floats, pixel: float
) -> list[list[Stretch]]:
    """Stretches at one attitude with no slew between them, which are one pointing."""
    groups: list[list[Stretch]] = []
    reach = -np.inf
    for stretch in stretches:
        between = axes[slice(*np.searchsorted(time, [reach, stretch.start]))]
        apart = _apart(groups[-1][0].axes, stretch.axes) if groups else np.inf
        slewed = np.count_nonzero(_apart(between, stretch.axes) > pixel) > 2
        overlaps = stretch.start < reach
        if overlaps and apart > STEADY_PIXELS * pixel:
            raise _two_attitudes(stretch.start)
        same = apart <= SAME_POINTING_PIXELS * pixel and stretch.start - reach < LONGEST_PAUSE_S
        if overlaps or (same and not slewed):
            groups[-1].append(stretch)
        else:
            groups.append([stretch])
        reach = max(reach, stretch.stop)
    return groups


def _two_attitudes(time_s: float) -> RetriggerError:
    return RetriggerError(
        f"The files give two different attitudes for the same time ({time_s:.0f} s), so they are "
        "not one observation. Process them separately."
    )
