"""Splitting the alerts of one sky position into separate events.

Windows are taken from the shortest up. One that overlaps events found at shorter timescales
joins them only if it is more significant than all of them together, which cannot happen (by the
Cauchy-Schwarz inequality) unless the source also shone between them. Otherwise it merely
contains them, and is attached to the strongest.
"""

from dataclasses import dataclass, field
from itertools import groupby
from math import log2

from retrigger.parameters.fields import CYCLE_S, RATE_BIN_S

MAX_GAP_S = CYCLE_S / 2
_ROUNDING_S = 1e-4

Window = tuple[float, float, float]
"""tstart, tstop and S/N."""


@dataclass(eq=False)
class Episode:
    span: tuple[float, float]
    best: int
    snr: float
    level: int
    """The octave of the longest window that makes up the span."""
    members: list[int]
    containers: list[Window] = field(default_factory=list)
    """The windows of the current level that merely contain this episode."""

    def absorb(self, other: "Episode") -> None:
        self.span = min(self.span[0], other.span[0]), max(self.span[1], other.span[1])
        if other.snr > self.snr:
            self.best, self.snr = other.best, other.snr
        self.level = max(self.level, other.level)
        self.members += other.members
        self.containers += other.containers


def split_into_episodes(windows: list[Window]) -> list[Episode]:
    """`Episode.members` and `Episode.best` are indices into `windows`."""
    levels = [round(log2(max(stop - start, RATE_BIN_S) / RATE_BIN_S)) for start, stop, _ in windows]
    order = sorted(range(len(windows)), key=lambda index: (levels[index], -windows[index][2]))
    episodes: list[Episode] = []
    for level, indices in groupby(order, key=levels.__getitem__):
        for episode in episodes:
            episode.containers = []
        earlier = list(episodes)
        for index in indices:
            _place(episodes, index, windows[index], level)
        _attach_tails(episodes, earlier)
    return episodes


def _gap_s(first: tuple[float, ...], second: tuple[float, ...]) -> float:
    """Negative when they overlap."""
    return max(first[0], second[0]) - min(first[1], second[1])


def _place(episodes: list[Episode], index: int, window: Window, level: int) -> None:
    start, stop, snr = window
    # Count-rate windows do not tile a long burst exactly, so a short gap counts as adjacent.
    adjacent_s = min((stop - start) / 2, MAX_GAP_S) - _ROUNDING_S
    near = [episode for episode in episodes if _gap_s(episode.span, window) < adjacent_s]
    inside = [e for e in near if e.level < level and _gap_s(e.span, window) < -_ROUNDING_S]
    if inside and snr**2 <= sum(episode.snr**2 for episode in inside):
        strongest = max(inside, key=lambda episode: episode.snr)
        strongest.members.append(index)
        strongest.containers.append(window)
        return
    joined = [e for e in near if e in inside or e.level == level or e.snr < snr]
    # A brighter, shorter event is joined only if this window starts or ends right at it.
    joined += [e for e in near if e not in joined and _gap_s(e.span, window) < _ROUNDING_S]
    episode = Episode((start, stop), index, snr, level, [index])
    if not joined:
        episodes.append(episode)
        return
    for other in [*joined[1:], episode]:
        joined[0].absorb(other)
    episodes[:] = [other for other in episodes if other not in joined[1:]]


def _attach_tails(episodes: list[Episode], earlier: list[Episode]) -> None:
    """Emission that runs on from a window holding a short spike belongs with that spike."""
    for tail in [episode for episode in episodes if episode not in earlier]:
        hosts = [
            host
            for host in episodes
            if host is not tail
            and any(_gap_s(window, tail.span) < _ROUNDING_S for window in host.containers)
        ]
        if hosts:
            host = max(hosts, key=lambda episode: episode.snr)
            level = host.level  # the tail must not make the spike a peer of longer windows
            host.absorb(tail)
            host.level = level
            episodes.remove(tail)
