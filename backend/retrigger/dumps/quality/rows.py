"""Warnings about the rows of event tables: too many lost, or time that is covered twice."""

from collections.abc import Iterator, Sequence

import numpy as np

from retrigger.dumps.housekeeping.good_time import camera_band
from retrigger.dumps.photons.event_table import EventTable
from retrigger.dumps.photons.overlaps import rate_doubles, shared_spans
from retrigger.instrument.model import Instrument
from retrigger.observation.intervals import Intervals
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV, Photons
from retrigger.parameters.fields import RATE_BIN_S

MAX_INVALID_SHARE = 0.01
# In a sound flight file, about 16% of the rows are flagged as under the threshold.
MAX_FLAGGED_SHARE = 0.25
MAX_OUT_OF_BAND_SHARE = 0.5
_SAMPLED_PHOTONS = 10_000


def doubts_about_rows(
    tables: Sequence[EventTable], photons: Photons, recalibrated: Intervals, instrument: Instrument
) -> list[str]:
    """`photons` are those kept, and `recalibrated` the time in which they came twice."""
    doubts = [doubt for table in tables for doubt in _of_table(table, photons)]
    if recalibrated:
        doubts.append(two_calibrations("Event files", recalibrated))
    for start, stop in shared_spans([(table.first_time, table.last_time) for table in tables]):
        if rate_doubles(photons.time, start, stop):
            doubts.append(doubled_rate("Event files", start, stop))
    return doubts + list(_of_energies(photons, instrument))


def two_calibrations(subject: str, shared: Intervals) -> str:
    return (
        f"{subject} overlap for {shared.duration_s:,.0f} s, from {shared.starts[0]:.1f} s, and "
        "give the same events different energies, so their calibrations differ. Each event was "
        "counted once, with the lower of its energies."
    )


def doubled_rate(subject: str, start: float, stop: float) -> str:
    return (
        f"{subject} overlap from {start:.1f} to {stop:.1f} s with different rows, and the rate "
        "doubles there. If they hold the same photons, on clocks that differ, S/N is overstated: "
        "use only one of them."
    )


def _of_table(table: EventTable, photons: Photons) -> Iterator[str]:
    label, rows = table.table.label, table.table.rows
    flagged, invalid = int(table.dropped[0]), int(table.dropped[1:].sum())
    if table.blank_rows:
        yield (
            f"{label} is damaged: {table.blank_rows:,} of its {rows:,} rows are filled with zeros, "
            "as an interrupted download leaves them. Fetch it again."
        )
    if invalid > MAX_INVALID_SHARE * rows:
        yield f"{label}: {invalid:,} rows have an invalid time, pixel or energy."
    if flagged > MAX_FLAGGED_SHARE * rows:
        yield f"{label}: {flagged / rows:.0%} of the rows are flagged, and were not used."
    if table.tick_s > RATE_BIN_S / 5:
        yield (
            f"The times of {label} are coarse: they go in steps of {1000 * table.tick_s:.3g} ms. "
            "The count-rate trigger's shortest windows will show false excesses."
        )
    for after, before in table.clock_steps:
        if rate_doubles(photons.time, after, before):
            yield (
                f"Time runs backwards in {label}: at {before:.1f} s its clock steps back "
                f"{before - after:.1f} s, and the rate doubles over those seconds. The dates on "
                "one side of the step are wrong by that much."
            )


def _of_energies(photons: Photons, instrument: Instrument) -> Iterator[str]:
    energy = photons.energy[:: len(photons.energy) // _SAMPLED_PHOTONS + 1]
    low, high = camera_band(instrument)
    outside = np.count_nonzero((energy < low) | (energy > high))
    if outside > MAX_OUT_OF_BAND_SHARE * len(energy):
        low_kev, high_kev, median_kev = (
            np.array([low, high, np.median(energy)]) / ENERGY_STEPS_PER_KEV
        )
        yield (
            f"{outside / len(energy):.0%} of the photons have energies outside the camera's "
            f"{low_kev:g} to {high_kev:g} keV; the median is {median_kev:.1f} keV. Check the "
            "energy or channel column."
        )
