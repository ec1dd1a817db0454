"""Photons into shadowgrams, and into the 10 ms counts of the count-rate trigger."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Flags, Floats, Integers, Singles
from retrigger.compiled import njit
from retrigger.observation.intervals import Intervals
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV, Photons
from retrigger.observation.protocols import PhotonObservation
from retrigger.parameters.fields import CYCLE_S, RATE_BIN_S
from retrigger.parameters.model import Strip

BINS_PER_CYCLE = round(CYCLE_S / RATE_BIN_S)
QUADRANTS = 4


def _energy_limits(strips: Sequence[Strip]) -> Integers:
    limits_kev = np.array([(strip.e_min_kev, strip.e_max_kev) for strip in strips])
    return np.ceil(limits_kev * ENERGY_STEPS_PER_KEV).astype(np.int64)


def _slices(
    observation: PhotonObservation, good_time: Intervals, edges: Floats
) -> Iterator[tuple[int, Photons]]:
    """The photons in good time, a piece at a time, each with the index of its interval."""
    for start, stop in good_time.clip(edges[0], edges[-1]):
        photons = observation.photons(start, stop)
        bounds = np.searchsorted(photons.time, edges)
        for index in np.flatnonzero(np.diff(bounds)):
            # Read-only views throughout, so that Numba compiles each loop once.
            piece = photons.rows(bounds[index], bounds[index + 1])
            for column in piece:
                column.flags.writeable = False
            yield int(index), piece


def bin_shadowgrams(
    observation: PhotonObservation, good_time: Intervals, edges: Floats, strips: Sequence[Strip]
) -> Singles:
    """Counts with shape (intervals, strips, rows, columns)."""
    shape = observation.instrument.detector.shape
    counts = np.zeros((len(edges) - 1, len(strips), shape[0] * shape[1]), dtype=np.float32)
    limits = _energy_limits(strips)
    for index, photons in _slices(observation, good_time, edges):
        _count_pixels(photons.pixel, photons.energy, limits, counts[index])
    return counts.reshape(*counts.shape[:2], *shape)


def quadrant_of(rows: int, columns: int) -> NDArray[np.uint8]:
    """For each pixel, in one row."""
    row, column = np.indices((rows, columns))
    return (2 * (row >= rows // 2) + (column >= columns // 2)).astype(np.uint8).ravel()


def bin_quadrants(
    observation: PhotonObservation,
    good_time: Intervals,
    edges: Floats,
    strips: Sequence[Strip],
    used: Flags,
) -> NDArray[np.int32]:
    """Counts of the `used` pixels (cycles, strips, rows, columns), as (bins, quadrants, strips)."""
    cycles, _, rows, columns = used.shape
    quadrant = quadrant_of(rows, columns)
    counts = np.zeros((cycles, BINS_PER_CYCLE, QUADRANTS, len(strips)), dtype=np.int32)
    limits, flat_used = _energy_limits(strips), used.reshape(cycles, len(strips), -1)
    for cycle, photons in _slices(observation, good_time, edges):
        _count_quadrants(*photons, edges[cycle], limits, quadrant, flat_used[cycle], counts[cycle])
    return counts.reshape(-1, QUADRANTS, len(strips))


@njit(cache=True)
def _count_pixels(pixel: NDArray, energy: NDArray, limits: Integers, counts: Singles) -> None:
    if pixel.max() >= counts.shape[1]:
        raise ValueError("a photon lies outside the detector")
    for strip in range(len(limits)):
        low, high, image = limits[strip, 0], limits[strip, 1], counts[strip]
        for photon in range(len(pixel)):
            image[pixel[photon]] += np.float32((low <= energy[photon]) & (energy[photon] < high))


@njit(cache=True)
def _count_quadrants(
    time: Floats,
    pixel: NDArray,
    energy: NDArray,
    tstart: float,
    limits: Integers,
    quadrant: NDArray,
    used: Flags,
    counts: NDArray,
) -> None:
    for photon in range(len(time)):
        tick = np.uint32(min(max((time[photon] - tstart) * (1 / RATE_BIN_S), 0), len(counts) - 1))
        where, level = pixel[photon], energy[photon]
        for strip in range(len(limits)):
            inside = (limits[strip, 0] <= level) & (level < limits[strip, 1])
            counts[tick, quadrant[where], strip] += inside & used[strip, where]
