"""Shadowgrams and their working pixels, 32 cycles at a time.

Blocks lie on a grid fixed by the pointing, and each depends on its own photons alone. That is
what makes the results the same however a run is split into chunks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Flags, Floats, Singles
from retrigger.imaging.binning import bin_quadrants, bin_shadowgrams
from retrigger.imaging.efficiency import tabulated_efficiency
from retrigger.imaging.pixel_health import configured_pixels, find_dead, find_hot
from retrigger.observation.intervals import Intervals
from retrigger.observation.protocols import Observation, PhotonObservation, ShadowgramObservation
from retrigger.parameters.fields import IMAGE_SCALES
from retrigger.parameters.model import ParameterSet, Pixels, Strip

BLOCK_CYCLES = 2 ** (IMAGE_SCALES - 2)
"""The step of the longest scale."""

# Below a millisecond, a cycle's exposure is rounding at the end of an interval.
MIN_EXPOSURE_S = 1e-3


@dataclass(frozen=True)
class Block:
    """The photon counts of up to 32 consecutive cycles, in every strip."""

    observation: Observation
    good_time: Intervals
    strips: tuple[Strip, ...]
    first_cycle: int
    edges: Floats
    """The times at which the cycles begin, and the last one ends."""
    exposure_s: Floats
    raw: Singles
    """Photons counted, as (cycles, strips, rows, columns)."""
    used: Flags
    """Of the same shape: neither absent, excluded, dead nor hot."""
    hot: Flags
    """(rows, columns): hot at any time."""

    @cached_property
    def quadrant_counts(self) -> NDArray[np.int32]:
        observation = cast(PhotonObservation, self.observation)
        return bin_quadrants(observation, self.good_time, self.edges, self.strips, self.used)


def load_block(
    observation: Observation,
    good_time: Intervals,
    parameters: ParameterSet,
    strips: tuple[Strip, ...],
    has_photons: bool,
    pointing_index: int,
    block_index: int,
) -> Block:
    pointing = observation.pointings[pointing_index]
    first = block_index * BLOCK_CYCLES
    edges = pointing.cycle_edges(first, min(first + BLOCK_CYCLES, pointing.cycles))
    good_time = good_time.clip(edges[0], min(edges[-1], pointing.tstop))
    exposure_s = good_time.exposure_s(edges)
    exposure_s[exposure_s < MIN_EXPOSURE_S] = 0
    totals: list[NDArray] = []
    if has_photons:
        dumps = cast(PhotonObservation, observation)
        raw = bin_shadowgrams(dumps, good_time, edges, strips)
        totals += dumps.detector_totals(edges[0], min(edges[-1], pointing.tstop))
    else:
        binned = cast(ShadowgramObservation, observation)
        raw = np.ascontiguousarray(
            binned.shadowgrams(pointing_index, first, exposure_s, strips), dtype=np.float32
        )
    configured, _ = configured_pixels(observation.instrument.detector, parameters.pixels)
    used, hot = _working_pixels(raw, totals, configured, parameters.pixels, strips)
    return Block(observation, good_time, strips, first, edges, exposure_s, raw, used, hot)


def _working_pixels(
    raw: Singles,
    dump_totals: list[NDArray],
    configured: Flags,
    pixels: Pixels,
    strips: tuple[Strip, ...],
) -> tuple[Flags, Flags]:
    strip_totals = raw.sum(axis=0)
    tables = [tabulated_efficiency(pixels, strip.e_min_kev, strip.e_max_kev) for strip in strips]
    alive = configured.copy()
    if pixels.find_dead:
        known = [table for table in tables if table is not None]
        best_efficiency = np.max(known, axis=0) if known else None
        for total in [*dump_totals, strip_totals.max(axis=0)]:
            alive &= ~find_dead(total, configured, pixels.dead_fraction, best_efficiency)
    usable = np.array([alive if table is None else alive & (table > 0) for table in tables])
    used = np.broadcast_to(usable, raw.shape).copy()
    if pixels.find_hot:
        for strip, total in enumerate(strip_totals):
            limits = pixels.hot_contrast, pixels.hot_sigma, tables[strip]
            # The whole block reveals pixels too mildly warm to stand out in one cycle.
            steady = usable[strip] ^ find_hot(total, usable[strip], *limits)
            for cycle, shadowgram in enumerate(raw[:, strip]):
                used[cycle, strip] = steady ^ find_hot(shadowgram, steady, *limits)
    return used, np.asarray((usable & ~used.all(axis=0)).any(axis=0))
