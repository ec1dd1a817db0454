"""Shadowgrams and their working pixels, 32 cycles at a time.

Blocks lie on a grid fixed by the pointing, and each depends on its own photons alone. That is
what makes the results the same however a run is split into chunks.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Flags, Floats, Singles
from retrigger.imaging.binning import (
    BINS_PER_CYCLE,
    QUADRANTS,
    bin_quadrants,
    bin_shadowgrams,
    quadrant_of,
)
from retrigger.imaging.efficiency import tabulated_efficiency
from retrigger.imaging.outages import find_outages, off_in_cycles, off_in_shadowgrams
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
    """Of the same shape: neither absent, excluded, dead, off nor hot."""
    hot: Flags
    """(rows, columns): hot at any time."""
    off: Flags
    """(cycles, rows, columns): in a part of the detector that was off during that cycle."""
    alive: Flags
    """(rows, columns): neither absent, excluded nor dead."""

    @cached_property
    def quadrant_counts(self) -> NDArray[np.int32]:
        observation = cast(PhotonObservation, self.observation)
        counts = bin_quadrants(observation, self.good_time, self.edges, self.strips, self.used)
        return counts + self._missed_counts() if self.off.any() else counts

    def _missed_counts(self) -> NDArray[np.int32]:
        """The background that the parts which are off would have added to `quadrant_counts`.

        Without it their return would be an excess that lasts, and hides any burst.
        """
        counted = self.raw * self.used
        level = counted.sum(axis=(2, 3)) / np.maximum(self.used.sum(axis=(2, 3)), 1)
        level_while_used = np.einsum("cs,csij->sij", level, self.used)
        response = np.ones_like(level_while_used)
        np.divide(counted.sum(axis=0), level_while_used, out=response, where=level_while_used > 0)
        in_quadrant = quadrant_of(*self.off.shape[1:]) == np.arange(QUADRANTS)[:, None]
        missed = (self.off[:, None] * response).reshape(*level.shape, -1) @ in_quadrant.T
        missed *= (level / np.maximum(self.exposure_s, MIN_EXPOSURE_S)[:, None])[..., None]
        rates = np.repeat(missed.swapaxes(1, 2), BINS_PER_CYCLE, axis=0)
        bin_edges = np.linspace(self.edges[0], self.edges[-1], len(rates) + 1)
        exposure_s = self.good_time.exposure_s(bin_edges)
        running = np.cumsum(rates * exposure_s[:, None, None], axis=0).round()
        return np.diff(running, axis=0, prepend=0).astype(np.int32)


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
    pixels = parameters.pixels
    tables = _efficiency_tables(pixels, strips)
    working = _without_dead(configured, totals, pixels, tables)
    alive = _without_dead(configured, [raw.sum(axis=0).max(axis=0)], pixels, tables) & working

    off = np.zeros((len(raw), *configured.shape), dtype=bool)
    if pixels.find_dead and good_time and has_photons:
        span = good_time.starts[0], good_time.stops[-1]
        outages = find_outages(dumps.photons(*span), working, *span)
        off = off_in_cycles(outages, edges, configured.shape)
    elif pixels.find_dead and good_time:
        off = off_in_shadowgrams(raw.max(axis=1), working)
    if off.any():
        off |= off.any(axis=0) & ~alive  # off for so long that the whole block goes without it
    used, hot = _used_pixels(raw, alive, off, pixels, tables)
    return Block(
        observation, good_time, strips, first, edges, exposure_s, raw, used, hot, off, alive
    )


def with_counts(block: Block, raw: Singles, parameters: ParameterSet) -> Block:
    """The same cycles with more photons, which can change what is hot but not what is silent."""
    tables = _efficiency_tables(parameters.pixels, block.strips)
    used, hot = _used_pixels(raw, block.alive, block.off, parameters.pixels, tables)
    return replace(block, raw=raw, used=used, hot=hot)


def _efficiency_tables(pixels: Pixels, strips: tuple[Strip, ...]) -> list[Floats | None]:
    return [tabulated_efficiency(pixels, strip.e_min_kev, strip.e_max_kev) for strip in strips]


def _without_dead(
    configured: Flags, totals: list[NDArray], pixels: Pixels, tables: list[Floats | None]
) -> Flags:
    """`tables` are the strips' efficiencies, where the parameters have them."""
    alive = configured.copy()
    known = [table for table in tables if table is not None]
    best_efficiency = np.max(known, axis=0) if known else None
    for total in totals if pixels.find_dead else []:
        alive &= ~find_dead(total, configured, pixels.dead_fraction, best_efficiency)
    return alive


def _used_pixels(
    raw: Singles, alive: Flags, off: Flags, pixels: Pixels, tables: list[Floats | None]
) -> tuple[Flags, Flags]:
    """`Block.used` and `Block.hot`."""
    usable = np.array([alive if table is None else alive & (table > 0) for table in tables])
    on = usable & ~off[:, None]
    used = on.copy()
    if pixels.find_hot:
        for strip, total in enumerate(raw.sum(axis=0)):
            limits = pixels.hot_contrast, pixels.hot_sigma, tables[strip]
            # The whole block reveals pixels too mildly warm to stand out in one cycle.
            used[:, strip] &= ~find_hot(total, usable[strip], *limits)
            for shadowgram, in_use in zip(raw[:, strip], used[:, strip], strict=True):
                in_use ^= find_hot(shadowgram, in_use, *limits)
    return used, np.asarray((on ^ used).any(axis=(0, 1)))
