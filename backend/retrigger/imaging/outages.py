"""Parts of the detector that go off for a while, found from their silence.

A part that is off for some of an exposure is a dark patch, which images to false sources. So it
gets no weight in any cycle that its silence touches, as a dead pixel gets none. A shadow is never
silent, since the background comes from every direction.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Flags, Floats, Integers, Singles
from retrigger.compiled import njit
from retrigger.observation.photons import Photons

# A single pixel shows an outage of any shape, but only a long one: a large tile shows it sooner.
TILE_SIDES = (1, 4, 10)
# A working tile misses this many counts by chance once in e^25 times.
MIN_MISSED_COUNTS = 25.0
# Anything shorter leaves no trace in the image of a cycle.
SHORTEST_OUTAGE_S = 1.0
_PROBE_PHOTONS = 100_000
_PIECES_IN_A_GAP = 6


class Outage(NamedTuple):
    """The silence of one tile of the detector. A large outage is made of many."""

    tstart: float
    tstop: float
    pixels: Integers
    """row * columns + column: the tile's, and those around it that were silent too."""


def find_outages(photons: Photons, working: Flags, tstart: float, tstop: float) -> list[Outage]:
    """Among the `working` pixels, from all the photons of a span."""
    return [
        outage
        for side in TILE_SIDES
        for outage in _silent_tiles(photons, working, side, tstart, tstop)
    ]


def off_in_cycles(outages: list[Outage], edges: Floats, shape: tuple[int, ...]) -> Flags:
    """(cycles, rows, columns): off during any part of the cycle."""
    off = np.zeros((len(edges) - 1, shape[0] * shape[1]), dtype=bool)
    for tstart, tstop, pixels in outages:
        first = max(int(np.searchsorted(edges, tstart, side="right")) - 1, 0)
        off[first : np.searchsorted(edges, tstop), pixels] = True
    return off.reshape(-1, *shape)


def off_in_shadowgrams(counts: Singles, working: Flags) -> Flags:
    """The same for counts already binned by cycle, in which only a whole cycle's silence shows.

    The outage began and ended in the cycles on either side, so those lose the part too.
    """
    tile_of = _tile_numbers(working, TILE_SIDES[1])
    sizes = np.bincount(tile_of[working.ravel()], minlength=tile_of.max() + 1)
    silent = np.zeros((len(counts), len(sizes)), dtype=bool)
    for cycle in np.flatnonzero(_has_silent_tile(counts, tile_of, sizes > 0)):
        totals = np.bincount(tile_of, counts[cycle].ravel())
        expected = sizes * _usual_per_pixel(totals, sizes)
        silent[cycle] = (totals == 0) & (expected > MIN_MISSED_COUNTS)
    off = silent.copy()
    off[1:] |= silent[:-1]
    off[:-1] |= silent[1:]
    return off.take(tile_of, axis=1).reshape(counts.shape)


def _silent_tiles(
    photons: Photons, working: Flags, side: int, tstart: float, tstop: float
) -> Iterator[Outage]:
    """A silence must be too long by the clock, and also by the counts of the rest of the detector.

    The first alone would take a gap in the data for an outage, and the second a burst's shade.
    """
    tile_of = _tile_numbers(working, side)
    sizes = np.bincount(tile_of[working.ravel()], minlength=tile_of.max() + 1)
    total = len(photons.time)
    shortest = int(MIN_MISSED_COUNTS * working.sum() / max(sizes.max(), 1))
    pixel = photons.pixel.view()
    pixel.flags.writeable = False  # so that Numba compiles the loop once
    tiling = pixel, tile_of, sizes > 0, max(shortest, 1)
    if not _may_have_gaps(*tiling):
        return
    gaps, counts = _gaps(*tiling)
    if not len(gaps) or not total:
        return
    tiles, after, before = gaps.T
    starts = np.where(after < 0, tstart, photons.time[np.maximum(after, 0)])
    stops = np.where(before == total, tstop, photons.time[np.minimum(before, total - 1)])
    shares = np.minimum((before - after) / total, (stops - starts) / (tstop - tstart))

    usual = sizes * _usual_per_pixel(counts, sizes)
    is_long = (shares * usual[tiles] > MIN_MISSED_COUNTS) & (stops - starts > SHORTEST_OUTAGE_S)
    # A tile of low efficiency has long silences throughout, so its own rate has the last word.
    working_share = 1 - np.bincount(tiles, shares * is_long, len(sizes))
    own = np.where(counts > 0, counts / np.maximum(working_share, 1e-9), np.inf)
    for index in np.flatnonzero(is_long & (shares * own[tiles] > MIN_MISSED_COUNTS)):
        pixels = np.flatnonzero((tile_of == tiles[index]) & working.ravel())
        if side > 1:
            silent = photons.pixel[after[index] + 1 : before[index]]
            pixels = _with_silent_neighbours(pixels, silent, working, side)
        yield Outage(float(starts[index]), float(stops[index]), pixels)


def _tile_numbers(working: Flags, side: int) -> NDArray[np.int32]:
    """For each pixel, in one row. Those that do not work share a last tile, which is ignored."""
    row, column = np.indices(working.shape) // side
    numbers = row * (column.max() + 1) + column
    return np.where(working, numbers, numbers.max() + 1).astype(np.int32).ravel()


def _usual_per_pixel(counts: NDArray, sizes: Integers) -> float:
    """The lower quartile, which is background even beside a bright source."""
    counting = (counts > 0) & (sizes > 0)
    return float(np.quantile(counts[counting] / sizes[counting], 0.25)) if counting.any() else 0.0


def _with_silent_neighbours(
    pixels: Integers, hits: NDArray[np.uint16], working: Flags, side: int
) -> Integers:
    """An outage need not end where a tile does. `hits` are the pixels that counted meanwhile."""
    # The tile fell silent a little before the part went off, and spoke a little after it came back.
    margin = max(len(hits) // 5, (len(hits) - _PROBE_PHOTONS) // 2)
    counted = np.bincount(hits[margin : len(hits) - margin], minlength=working.size)
    near = np.zeros_like(working)
    rows, columns = np.divmod(pixels, working.shape[1])
    reach = side - 1
    near[
        max(rows.min() - reach, 0) : rows.max() + reach + 1,
        max(columns.min() - reach, 0) : columns.max() + reach + 1,
    ] = True
    return np.flatnonzero((near & working).ravel() & (counted == 0))


@njit(cache=True)
def _has_silent_tile(counts: Singles, tile_of: NDArray[np.int32], watched: Flags) -> Flags:
    """For each shadowgram."""
    found = np.zeros(len(counts), np.bool_)
    for index in range(len(counts)):
        image, silent = counts[index].ravel(), watched.copy()
        for pixel in range(len(image)):
            if image[pixel] > 0:
                silent[np.uint32(tile_of[pixel])] = False
        found[index] = silent.any()
    return found


@njit(cache=True, nogil=True)
def _may_have_gaps(
    pixel: NDArray[np.uint16], tile_of: NDArray[np.int32], watched: Flags, shortest: int
) -> bool:
    """A screen for `_gaps`, at a third of its cost. It only notes when each tile last counted."""
    piece = max(shortest // _PIECES_IN_A_GAP, 1)
    last_piece = np.full(len(watched), -1, np.int32)
    for number, first in enumerate(range(0, len(pixel), piece)):
        for hit in pixel[first : first + piece]:
            last_piece[np.uint32(tile_of[hit])] = number
        earliest = np.int32(number)
        for tile in range(len(watched)):
            earliest = min(earliest, last_piece[tile] if watched[tile] else np.int32(number))
        if number - earliest >= shortest // piece - 1:  # so many whole pieces lie in any gap
            return True
    return False


@njit(cache=True, nogil=True)
def _gaps(
    pixel: NDArray[np.uint16], tile_of: NDArray[np.int32], watched: Flags, shortest: int
) -> tuple[Integers, Integers]:
    """Each tile's counts, after its gaps: rows of the tile, and the photons that bound the gap."""
    last = np.full(len(watched), -1, np.int64)
    counts = np.zeros(len(watched), np.int64)
    gaps = np.empty((len(watched) * (len(pixel) // shortest + 1), 3), np.int64)
    found = 0
    for index in range(len(pixel)):
        tile = np.uint32(tile_of[pixel[index]])
        if index - last[tile] > shortest and watched[tile]:
            gaps[found, 0], gaps[found, 1], gaps[found, 2] = tile, last[tile], index
            found += 1
        last[tile] = index
        counts[tile] += 1
    for each in range(len(watched)):
        if len(pixel) - last[each] > shortest and watched[each]:
            gaps[found, 0], gaps[found, 1], gaps[found, 2] = each, last[each], len(pixel)
            found += 1
    return gaps[:found], counts
