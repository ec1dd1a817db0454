"""Finding dead and hot pixels from the counts themselves."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from retrigger.arrays import Flags, Floats, Integers, Singles
from retrigger.compiled import njit
from retrigger.errors import InputError
from retrigger.imaging.efficiency import efficiency_in
from retrigger.instrument.model import Detector
from retrigger.parameters.model import Pixels, Strip

# A working pixel counts as little as this by chance less than once in e^7 times.
_MIN_DEAD_DEVIANCE = 7.0
_MIN_NEIGHBOURS = 3


def configured_pixels(
    detector: Detector, pixels: Pixels, strip: Strip | None = None
) -> tuple[Flags, Singles | None]:
    """The pixels that the parameters leave in use, and their efficiency if it is known.

    With no strip, the tables by band are checked but not applied.
    """
    used = detector.present
    size = f"{detector.rows} x {detector.columns}"
    for row, column in pixels.excluded:
        if row >= detector.rows or column >= detector.columns:
            cause = f"pixel [{row}, {column}] is outside the {size} detector"
            raise InputError("pixels.excluded", cause, "Rows and columns count from 0.")
        used[row, column] = False
    maps = [("pixels.efficiency_tables", table.values) for table in pixels.efficiency_tables]
    for name, values in [*maps, ("pixels.efficiency", pixels.efficiency)]:
        if values is not None and (len(values), len(values[0])) != detector.shape:
            cause = f"the map is {len(values)} x {len(values[0])}"
            raise InputError(name, cause, f"Give one of {size}, like the detector.")
    given = efficiency_in(pixels, strip.e_min_kev, strip.e_max_kev) if strip else pixels.efficiency
    efficiency = None
    if given is not None:
        efficiency = np.array(given, dtype=np.float32)
        used &= efficiency > 0
    if not used.any():
        cause = "every pixel is excluded" + (f" in {strip.label}" if strip else "")
        raise InputError("pixels", cause, "Check the table and the map.")
    return used, efficiency


def find_dead(
    counts: ArrayLike, present: Flags, fraction: float, efficiency: Floats | None = None
) -> Flags:
    """Pixels far, and significantly, below the lower quartile of those that count at all.

    The mask is more than half closed, so that quartile is background even beside a bright source.
    With fewer than about eight counts in a typical pixel, none can be told dead. A pixel
    known to have a low `efficiency` is expected to count less, and one with 0 is not judged.
    """
    counts = np.asarray(counts, dtype=float)
    scale = np.ones(counts.shape)
    if efficiency is not None:
        present, scale = present & (efficiency > 0), np.where(efficiency > 0, efficiency, 1)
    counting = (counts / scale)[present & (counts > 0)]
    if not counting.size:
        return np.zeros_like(present)
    level = scale * np.partition(counting, counting.size // 4)[counting.size // 4]
    deviance = level - counts + counts * np.log(np.maximum(counts, 1) / level)
    return present & (counts <= fraction * level) & (deviance > _MIN_DEAD_DEVIANCE)


def find_hot(
    counts: ArrayLike, used: Flags, contrast: float, sigma: float, efficiency: Floats | None = None
) -> Flags:
    """Pixels above `contrast` times what a shadow would give others, by `sigma` deviations.

    A mask cell is over two pixels wide, so a lit pixel has at least two neighbours lit almost as
    well, however bright the source. Searching again without those found takes pairs and lines.
    A shadow also reaches a corner of the detector, so a compact patch far from them is hot.

    With an `efficiency`, a pixel must stand out both as counted and once divided by it. The first
    alone would take a good pixel among weak ones; the second, a weak pixel's magnified noise.
    """
    if efficiency is not None:
        hot = find_hot(counts, used, contrast, sigma)
        if hot.any():
            corrected = np.asarray(counts) / np.where(efficiency > 0, efficiency, 1)
            hot &= find_hot(corrected, used, contrast, sigma)
        return hot
    counts = np.ascontiguousarray(counts, dtype=np.float32)
    remaining, limits = used.copy(), (float(contrast), float(sigma))
    if _stands_out(counts, used, *limits):
        while _drop_hot(counts, remaining, *limits) or _drop_patches(counts, remaining, *limits):
            pass
    return used ^ remaining


def drop_hot_in_each(
    shadowgrams: Singles,
    used: Flags,
    contrast: float,
    sigma: float,
    efficiency: Floats | None = None,
) -> None:
    """Take out of `used` what `find_hot` finds. Both arrays are (exposures, rows, columns)."""
    limits, most_lit = (float(contrast), float(sigma)), _most_lit_pixels(used.shape[1:])
    for counts, in_use in zip(shadowgrams, used, strict=True):
        if _may_hold_hot(counts, in_use, *limits, most_lit):
            in_use ^= find_hot(counts, in_use, *limits, efficiency)


@njit(cache=True)
def _may_hold_hot(
    counts: Singles, used: Flags, contrast: float, sigma: float, most_lit: int
) -> bool:
    """The first steps of `find_hot`, which clear nearly every shadowgram."""
    return _stands_out(counts, used, contrast, sigma) and (
        _drop_hot(counts, used.copy(), contrast, sigma)
        or _peers_of_brightest(counts, used, contrast, sigma) <= most_lit
    )


@njit(cache=True)
def _stands_out(counts: Singles, used: Flags, contrast: float, sigma: float) -> bool:
    """Whether the brightest pixel is far enough above the dimmest row for any to be hot."""
    highest, lowest_mean = np.int32(0), np.inf
    for row in range(len(counts)):
        line, usable = counts[row], used[row]
        total = pixels = np.int32(0)
        for column in range(len(line)):
            count = np.int32(np.int32(line[column]) * usable[column])
            highest = max(highest, count)
            total, pixels = np.int32(total + count), np.int32(pixels + usable[column])
        lowest_mean = min(lowest_mean, total / pixels) if pixels else lowest_mean
    return int(highest) > 0 and _exceeds(float(highest), lowest_mean, contrast, sigma)


def _drop_patches(counts: Singles, used: Flags, contrast: float, sigma: float) -> bool:
    if _peers_of_brightest(counts, used, contrast, sigma) > _most_lit_pixels(used.shape):
        return False  # as in any bright shadow, and this spares the sort
    ranked = np.sort((counts * used).ravel())[::-1]
    reference = ranked[_least_lit_pixels(used.shape)]
    hot = used & (counts > contrast * reference + sigma * np.sqrt(reference + 1))
    used &= ~hot
    return bool(hot.any())


@njit(cache=True)
def _peers_of_brightest(counts: Singles, used: Flags, contrast: float, sigma: float) -> int:
    """How many pixels count so much that, beside them, not even the brightest would be hot."""
    values, usable = counts.ravel(), used.ravel()
    highest = peers = np.int32(0)
    for pixel in range(len(values)):
        highest = max(highest, np.int32(np.int32(np.ceil(values[pixel])) * usable[pixel]))
    # The reference at which `_exceeds` turns: a quadratic in the root of the reference plus one.
    root = (np.sqrt(sigma**2 + 4 * contrast * (highest + contrast)) - sigma) / (2 * contrast)
    least_count = np.float32(root**2 - 1)
    for pixel in range(len(values)):
        peers = np.int32(peers + (usable[pixel] & (values[pixel] > least_count)))
    return int(peers)


@cache
def _most_lit_pixels(shape: tuple[int, ...]) -> int:
    return int(_least_lit_pixels(shape).max())


@cache
def _least_lit_pixels(shape: tuple[int, ...]) -> Integers:
    """How many others any shadow that lights a pixel must light as well. Typically twice this."""
    rows, columns = (np.minimum(np.arange(size), np.arange(size)[::-1]) + 1 for size in shape)
    return np.maximum(0.15 * np.outer(rows, columns) - 5, 0).astype(np.int64)


@njit(cache=True)
def _drop_hot(counts: Singles, used: Flags, contrast: float, sigma: float) -> bool:
    rows, columns = counts.shape
    framed = np.zeros((rows + 2, columns + 2), dtype=np.float32)
    for row in range(rows):
        inside, line, usable = framed[row + 1, 1:], counts[row], used[row]
        for column in range(columns):
            inside[column] = line[column] * np.float32(usable[column])
    found = False
    for row in range(rows):
        above, line, below = framed[row], framed[row + 1], framed[row + 2]
        suspects = False
        for column in range(columns):
            suspects |= _is_suspect(above, line, below, column, contrast, sigma)
        for column in range(columns if suspects else 0):
            if not _is_suspect(above, line, below, column, contrast, sigma):
                continue
            reference = _reference(counts, used, row, column)
            if _exceeds(counts[row, column], reference, contrast, sigma):
                used[row, column], line[column + 1] = False, 0
                found = True
    return found


@njit(forceinline=True, _nrt=False)
def _is_suspect(
    above: Singles, line: Singles, below: Singles, column: int, contrast: float, sigma: float
) -> bool:
    """Against a quick lower bound on `_reference`. The three rows have a zero at each end."""
    beside = max(line[column], line[column + 2])
    bound = min(beside, max(above[column + 1], below[column + 1]))
    return _exceeds(line[column + 1], bound, np.float32(contrast), np.float32(0.99 * sigma))


@njit
def _exceeds(count: float, reference: float, contrast: float, sigma: float) -> bool:
    excess = count - contrast * reference
    return bool(excess * abs(excess) > sigma * sigma * (reference + np.float32(1)))


@njit
def _reference(counts: Singles, used: Flags, row: int, column: int) -> float:
    rows, columns = counts.shape
    first = second = np.float32(0)
    for reach in range(1, 4):
        first = second = np.float32(0)
        neighbours = 0
        for i in range(max(row - reach, 0), min(row + reach + 1, rows)):
            for j in range(max(column - reach, 0), min(column + reach + 1, columns)):
                if used[i, j] and (i != row or j != column):
                    neighbours += 1
                    second = max(second, min(first, counts[i, j]))
                    first = max(first, counts[i, j])
        if neighbours >= _MIN_NEIGHBOURS:
            break
    # The detector's edge may cut a lit cell down to two pixels.
    on_edge = row == 0 or column == 0 or row == rows - 1 or column == columns - 1
    return float(first if on_edge else second)
