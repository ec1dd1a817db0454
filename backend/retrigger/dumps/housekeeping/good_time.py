"""When photons were arriving, and what the good-time tables say of that time."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Floats
from retrigger.dumps.files.products import GTI_GROUP, GTI_PREFIX, Product, tables_named
from retrigger.dumps.housekeeping.readers import read_intervals
from retrigger.instrument.clock import Clock
from retrigger.instrument.model import Instrument
from retrigger.observation.intervals import Intervals

ALWAYS = ~Intervals()
STATES = {
    "TLM": "free of telemetry gaps",
    "EGP": "in good health",
    "STA": "stable",
    "NSA": "outside the South Atlantic Anomaly",
}
# Fifty mean spacings without a photon happen by chance once in e^50.
SILENT_SPACINGS = 50
SHORTEST_SILENCE_S = 0.5
FEWEST_PHOTONS = 10
_STRIDE = 64


class Declared(NamedTuple):
    """The states declared for one event file. With no GTI at all, everything is allowed."""

    transmitted: Intervals = ALWAYS
    healthy: Intervals = ALWAYS
    stable: Intervals | None = None
    outside_anomaly: Intervals = ALWAYS
    absent: tuple[str, ...] = ()
    sources: tuple[Product, ...] = ()


def union(sets: Iterable[Intervals]) -> Intervals:
    return Intervals(np.concatenate([Intervals().pairs, *(each.pairs for each in sets)]))


def declared_states(
    events: Product, products: Sequence[Product], instrument: Instrument, clock: Clock
) -> Declared:
    def read(name: str, files: Sequence[Product]) -> Intervals:
        tables = tables_named(files, name)
        return union(read_intervals(table, clock, "START", "STOP") for table in tables)

    paired = [each for each in products if each.role == "good time" and each.pairs_with(events)]
    names = [GTI_PREFIX + state for state in STATES]
    for files in ([events], paired):
        if (own := instrument.events.gti_extension) and tables_named(files, own):
            return Declared(healthy=read(own, files), sources=tuple(files))
        if tables_named(files, GTI_GROUP, *names):
            # A state that never occurred has no extension.
            states = {state: read(GTI_PREFIX + state, files) for state in STATES}
            return Declared(
                transmitted=states["TLM"],
                healthy=states["EGP"],
                stable=states["STA"],
                outside_anomaly=states["NSA"],
                absent=tuple(state for state in STATES if not states[state]),
                sources=tuple(files),
            )
    return Declared()


def recorded_time(time: Floats, landmarks: Floats) -> Intervals:
    """The stretches of sorted times between silences.

    Tables often claim more than the file holds, and time with no photons would pass for a drop
    in the background. An edge moves to a nearby landmark: a header's or a table's own edge.
    """
    if len(time) < FEWEST_PHOTONS:
        return Intervals()
    marks = np.append(np.arange(0, len(time) - 1, _STRIDE), len(time) - 1)
    spans_s = np.diff(time[marks])
    reach_s = SILENT_SPACINGS * float(np.median(spans_s / np.diff(marks)))
    silence_s = max(reach_s, SHORTEST_SILENCE_S)
    breaks = [
        marks[span]
        + 1
        + np.flatnonzero(np.diff(time[marks[span] : marks[span + 1] + 1]) > silence_s)
        for span in np.flatnonzero(spans_s > silence_s)
    ]
    bounds = np.concatenate([[0], *breaks, [len(time)]])
    pairs = np.column_stack([time[bounds[:-1]], time[bounds[1:] - 1]])
    pairs = pairs[(np.diff(bounds) >= FEWEST_PHOTONS) & (pairs[:, 1] - pairs[:, 0] > 1e-3)]
    pairs[:, 1] = np.nextafter(pairs[:, 1], np.inf)
    marks_s = np.concatenate([[-np.inf], np.sort(landmarks[np.isfinite(landmarks)]), [np.inf]])
    after = np.searchsorted(marks_s, pairs)
    lower, upper = marks_s[after - 1], marks_s[after]
    nearest = np.where(pairs - lower < upper - pairs, lower, upper)
    return Intervals(np.where(np.abs(nearest - pairs) <= reach_s, nearest, pairs))
