"""Splitting the detections of one sky position into separate transients.

Windows are taken from the shortest up. One that overlaps transients found at shorter timescales
joins them only if it is more significant than all of them together, which cannot happen (by the
Cauchy-Schwarz inequality) unless the source also shone between them. Otherwise it merely
contains them, and is attached to the strongest.
"""

from dataclasses import dataclass, field
from itertools import groupby
from math import log2
from typing import NamedTuple

from retrigger.parameters.fields import CYCLE_S, RATE_BIN_S

MAX_GAP_S = CYCLE_S / 2
_ROUNDING_S = 1e-4


class Detection(NamedTuple):
    """A window in which the position passed the thresholds."""

    tstart: float
    tstop: float
    snr: float

    @property
    def octave(self) -> int:
        """Its length, as a power of two times 10 ms."""
        return round(log2(max(self.tstop - self.tstart, RATE_BIN_S) / RATE_BIN_S))


@dataclass(eq=False)
class DetectionGroup:
    """The detections of one transient. `best` and `members` index the list that was grouped."""

    tstart: float
    tstop: float
    best: int
    snr: float
    octave: int
    """Of the longest window that makes up the span."""
    members: list[int]
    containers: list[Detection] = field(default_factory=list)
    """The windows of the current octave that merely contain this group."""

    def absorb(self, other: "DetectionGroup") -> None:
        self.tstart = min(self.tstart, other.tstart)
        self.tstop = max(self.tstop, other.tstop)
        if other.snr > self.snr:
            self.best, self.snr = other.best, other.snr
        self.octave = max(self.octave, other.octave)
        self.members += other.members
        self.containers += other.containers

    def gap_s(self, window: Detection) -> float:
        """Negative when they overlap."""
        return max(self.tstart, window.tstart) - min(self.tstop, window.tstop)


def group_detections(windows: list[Detection]) -> list[DetectionGroup]:
    octaves = [window.octave for window in windows]
    order = sorted(range(len(windows)), key=lambda index: (octaves[index], -windows[index].snr))
    groups: list[DetectionGroup] = []
    for octave, indices in groupby(order, key=octaves.__getitem__):
        for group in groups:
            group.containers = []
        earlier = list(groups)
        for index in indices:
            _add_window(groups, index, windows[index], octave)
        _attach_tails(groups, earlier)
    return groups


def _add_window(groups: list[DetectionGroup], index: int, window: Detection, octave: int) -> None:
    # Count-rate windows do not tile a long burst exactly, so a short gap counts as adjacent.
    adjacent_s = min((window.tstop - window.tstart) / 2, MAX_GAP_S) - _ROUNDING_S
    near = [group for group in groups if group.gap_s(window) < adjacent_s]
    inside = [
        group for group in near if group.octave < octave and group.gap_s(window) < -_ROUNDING_S
    ]
    if inside and window.snr**2 <= sum(group.snr**2 for group in inside):
        strongest = max(inside, key=lambda group: group.snr)
        strongest.members.append(index)
        strongest.containers.append(window)
        return

    joined = [
        group
        for group in near
        if group in inside or group.octave == octave or group.snr < window.snr
    ]
    # A brighter, shorter transient is joined only if this window starts or ends right at it.
    joined += [group for group in near if group not in joined and group.gap_s(window) < _ROUNDING_S]
    own = DetectionGroup(window.tstart, window.tstop, index, window.snr, octave, [index])
    if not joined:
        groups.append(own)
        return
    host, *absorbed = joined
    for other in [*absorbed, own]:
        host.absorb(other)
    groups[:] = [group for group in groups if group not in absorbed]


def _attach_tails(groups: list[DetectionGroup], earlier: list[DetectionGroup]) -> None:
    """Emission that runs on from a window holding a short spike belongs with that spike."""
    for tail in [group for group in groups if group not in earlier]:
        hosts = [
            host
            for host in groups
            if host is not tail
            and any(tail.gap_s(window) < _ROUNDING_S for window in host.containers)
        ]
        if hosts:
            host = max(hosts, key=lambda group: group.snr)
            octave = host.octave  # the tail must not make the spike a peer of longer windows
            host.absorb(tail)
            host.octave = octave
            groups.remove(tail)
