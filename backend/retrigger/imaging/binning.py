"""Photons into shadowgrams, and into the 10 ms counts of the count-rate trigger."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Flags, Floats, Singles, keep_freed_memory
from retrigger.compiled import njit
from retrigger.observation.intervals import Intervals
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV, Photons
from retrigger.observation.protocols import PhotonObservation
from retrigger.parameters.fields import CYCLE_S, RATE_BIN_S, STRIPS
from retrigger.parameters.model import Strip

BINS_PER_CYCLE = round(CYCLE_S / RATE_BIN_S)
QUADRANTS = 4


_ENERGY_CODES = 2**16
# Row n holds the bits of n: what a photon adds to each strip, if n names those that count it.
_INCREMENTS = (np.arange(2**STRIPS)[:, None] >> np.arange(STRIPS) & 1).astype(np.int32)
# The counters of two strips side by side make one 64-bit word, and so take one addition.
_PAIRED_INCREMENTS = _INCREMENTS.view(np.uint64)


class _Bands(NamedTuple):
    """The energies between the strips' limits. Strips overlap, but a photon is in one band."""

    band_of_energy: NDArray[np.uint8]
    in_strip: Flags
    """(strips, bands)"""


@lru_cache(maxsize=32)
def _bands_of(strips: tuple[Strip, ...]) -> _Bands:
    limits_kev = np.array([(strip.e_min_kev, strip.e_max_kev) for strip in strips])
    low, high = np.ceil(limits_kev.T * ENERGY_STEPS_PER_KEV).astype(np.int64)
    starts = np.unique([0, *low, *high])
    band_of_energy = np.searchsorted(starts, np.arange(_ENERGY_CODES), side="right") - 1
    in_strip = (low[:, None] <= starts) & (starts < high[:, None])
    return _Bands(band_of_energy.astype(np.min_scalar_type(len(starts))), in_strip)


def _slices(
    observation: PhotonObservation, good_time: Intervals, edges: Floats
) -> Iterator[tuple[int, Photons]]:
    """The photons in good time, a piece at a time, each with the index of its interval."""
    for start, stop in good_time.clip(edges[0], edges[-1]):
        photons = observation.photons(start, stop)
        photons = photons.rows(0, len(photons.time))
        for column in photons:
            column.flags.writeable = False  # of these views, so that Numba compiles each loop once
        bounds = np.searchsorted(photons.time, edges).tolist()
        for index, (first, last) in enumerate(pairwise(bounds)):
            if first < last:
                yield index, photons.rows(first, last)


def bin_shadowgrams(
    observation: PhotonObservation, good_time: Intervals, edges: Floats, strips: Sequence[Strip]
) -> Singles:
    """Counts with shape (intervals, strips, rows, columns)."""
    keep_freed_memory()
    shape = observation.instrument.detector.shape
    counts = np.zeros((len(edges) - 1, len(strips), shape[0] * shape[1]), dtype=np.float32)
    bands = _bands_of(tuple(strips))
    for index, photons in _slices(observation, good_time, edges):
        _count_pixels(photons.pixel, photons.energy, *bands, counts[index])
    return counts.reshape(*counts.shape[:2], *shape)


@lru_cache(maxsize=8)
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
    counts = np.zeros((cycles, BINS_PER_CYCLE, QUADRANTS, STRIPS), dtype=np.int32)
    # For each energy and each pixel, one bit for each strip that counts it.
    by_energy = _strips_by_energy(tuple(strips))
    by_pixel = _as_bits(used.swapaxes(0, 1)).reshape(cycles, -1)
    for cycle, photons in _slices(observation, good_time, edges):
        strips_by = by_energy, by_pixel[cycle]
        _count_quadrants(
            *photons, edges[cycle], quadrant, *strips_by, counts[cycle].view(np.uint64)
        )
    return np.ascontiguousarray(counts.reshape(-1, QUADRANTS, STRIPS)[..., : len(strips)])


@lru_cache(maxsize=32)
def _strips_by_energy(strips: tuple[Strip, ...]) -> NDArray[np.uint8]:
    bands = _bands_of(strips)
    return _as_bits(bands.in_strip)[bands.band_of_energy]


def _as_bits(by_strip: Flags) -> NDArray[np.uint8]:
    bits = np.zeros(by_strip.shape[1:], dtype=np.uint8)
    for strip, flags in enumerate(by_strip):
        bits += flags * np.uint8(1 << strip)
    return bits


@njit(cache=True)
def _count_pixels(
    pixel: NDArray, energy: NDArray, band_of_energy: NDArray, in_strip: Flags, counts: Singles
) -> None:
    pixels = counts.shape[1]
    by_band = np.zeros((in_strip.shape[1], pixels), dtype=np.int32)
    for photon in range(len(pixel)):
        if pixel[photon] >= pixels:
            raise ValueError("a photon lies outside the detector")
        by_band[band_of_energy[energy[photon]], pixel[photon]] += 1
    for strip in range(len(counts)):
        for band in range(len(by_band)):
            image, band_image = counts[strip], by_band[band]
            for index in range(pixels if in_strip[strip, band] else 0):
                image[index] += np.float32(band_image[index])


@njit(cache=True, _nrt=False)
def _count_quadrants(
    time: Floats,
    pixel: NDArray,
    energy: NDArray,
    tstart: float,
    quadrant: NDArray,
    strips_by_energy: NDArray,
    strips_by_pixel: NDArray,
    paired_counts: NDArray,
) -> None:
    last_tick = len(paired_counts) - 1
    for photon in range(len(time)):
        tick = np.uint64(min(max(int((time[photon] - tstart) * (1 / RATE_BIN_S)), 0), last_tick))
        zone = quadrant[pixel[photon]]
        strips = np.uint8(strips_by_energy[energy[photon]] & strips_by_pixel[pixel[photon]])
        for pair in range(STRIPS // 2):
            paired_counts[tick, zone, pair] += _PAIRED_INCREMENTS[strips, pair]
