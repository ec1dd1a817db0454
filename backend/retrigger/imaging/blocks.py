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
from retrigger.compiled import njit
from retrigger.imaging.binning import (
    BINS_PER_CYCLE,
    QUADRANTS,
    bin_quadrants,
    bin_shadowgrams,
    quadrant_of,
)
from retrigger.imaging.efficiency import tabulated_efficiency
from retrigger.imaging.outages import find_outages, off_in_cycles, off_in_shadowgrams
from retrigger.imaging.pixel_health import configured_pixels, drop_hot_in_each, find_dead, find_hot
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
        if self.off.any():
            bin_edges = np.linspace(self.edges[0], self.edges[-1], len(counts) + 1)
            _add_whole_counts(counts, self._missed_rates(), self.good_time.exposure_s(bin_edges))
        return counts

    def _missed_rates(self) -> Floats:
        """The background that the parts which are off would have counted, each second.

        As (cycles, quadrants, strips). Without it their return would be an excess that lasts, and
        hides any burst.
        """
        raw, used = (array.reshape(*array.shape[:2], -1) for array in (self.raw, self.used))
        level = np.einsum("csp,csp->cs", raw, used) / np.maximum(used.sum(axis=2), 1)

        ever_off = np.flatnonzero(self.off.any(axis=0))
        raw, used = raw[..., ever_off], used[..., ever_off]
        level_while_used = np.einsum("cs,csp->sp", level, used)
        response = np.ones_like(level_while_used)
        counted = (raw * used).sum(axis=0)
        np.divide(counted, level_while_used, out=response, where=level_while_used > 0)
        off = self.off.reshape(len(raw), 1, -1)[..., ever_off]
        in_quadrant = quadrant_of(*self.off.shape[1:])[ever_off, None] == np.arange(QUADRANTS)
        missed = (off * response) @ in_quadrant
        missed *= (level / np.maximum(self.exposure_s, MIN_EXPOSURE_S)[:, None])[..., None]
        return np.ascontiguousarray(missed.swapaxes(1, 2))


@njit(cache=True)
def _add_whole_counts(counts: NDArray[np.int32], rates: Floats, exposure_s: Floats) -> None:
    """`rates` are by cycle, the others by bin. Fractions are carried over to the next bin."""
    for quadrant in range(QUADRANTS):
        for strip in range(counts.shape[2]):
            due, added = 0.0, 0
            for cycle, rate in enumerate(rates[:, quadrant, strip]):
                first = cycle * BINS_PER_CYCLE
                for tick in range(first, first + BINS_PER_CYCLE if rate else first):
                    due += rate * exposure_s[tick]
                    counts[tick, quadrant, strip] += round(due) - added
                    added = round(due)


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
            drop_hot_in_each(raw[:, strip], used[:, strip], *limits)
    return used, np.asarray((on ^ used).any(axis=(0, 1)))
