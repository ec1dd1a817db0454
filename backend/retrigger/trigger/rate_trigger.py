"""The count-rate trigger: excesses of counts are imaged, and only a point source is a peak."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from retrigger.parameters.fields import RATE_BIN_S
from retrigger.trigger.binning import BINS_PER_CYCLE
from retrigger.trigger.blocks import Block
from retrigger.trigger.peaks import find_peaks, peak_row
from retrigger.trigger.rate_counts import STEP_BINS, STEP_S, Counts, build_counts
from retrigger.trigger.rate_excesses import find_excesses
from retrigger.trigger.records import EXCESS, PEAK, RATE_TRIGGER, Results
from retrigger.trigger.scene import Scene
from retrigger.trigger.statistics import NOT_SEARCHED, measure


def search_rates(scene: Scene, block_index: int, strips: Sequence[int]) -> Results:
    """The windows that start in one block. `strips` numbers the scene's slots."""
    parameters, field = scene.parameters, scene.field
    block = scene.block(block_index)
    counts, origin = _counts_around(scene, block_index, block)
    own_bins = range(
        block.first_cycle * BINS_PER_CYCLE, (block.first_cycle + len(block.raw)) * BINS_PER_CYCLE
    )
    # A cycle more on each side, so that both blocks agree about a burst on their boundary.
    scanned = max(own_bins.start - BINS_PER_CYCLE, 0), own_bins.stop + BINS_PER_CYCLE
    floor_snr = float(parameters.storage.excess_floor_snr)
    found = find_excesses(counts, scanned[0] - origin, scanned[1] - origin, floor_snr)

    excesses, peaks = [], []
    per_cycle: Counter[int] = Counter()
    for excess_snr, local_start, scale, channel, observed, background in found:
        start = origin + local_start
        if start not in own_bins:
            continue
        zone, slot = divmod(channel, len(strips))
        tstart = scene.pointing.tstart + start * RATE_BIN_S
        tstop = min(scene.pointing.tstart + (start + 2**scale) * RATE_BIN_S, scene.pointing.tstop)
        cycle = (start + 2**scale - 1) // BINS_PER_CYCLE
        window = scene.index, cycle, strips[slot], scale, tstart, tstop
        per_cycle[start // BINS_PER_CYCLE] += 1
        imaged = per_cycle[start // BINS_PER_CYCLE] <= parameters.rate_trigger.max_images_per_cycle
        stack = scene.image_window(tstart, tstop, slot) if imaged else None
        statistics = measure(stack.sky, field.open_sky) if stack else NOT_SEARCHED
        if stack and statistics.searched_pixels >= parameters.exclusion.min_searched_pixels:
            for peak in find_peaks(field, stack, statistics):
                peaks.append(peak_row(field, window, RATE_TRIGGER, peak, excess_snr))
        else:
            statistics = NOT_SEARCHED
        excesses.append((*window, zone, observed, background, excess_snr, imaged, *statistics))
    return Results(peaks=np.array(peaks, PEAK), excesses=np.array(excesses, EXCESS))


def _counts_around(scene: Scene, block_index: int, block: Block) -> tuple[Counts, int]:
    """With the history before the block and two cycles after; and the first bin's number."""
    history_steps = round(scene.parameters.rate_trigger.background_s / STEP_S)
    parts, origin = [block.quadrant_counts], block.first_cycle * BINS_PER_CYCLE
    if block_index > 0:
        cycles = 1 + math.ceil((history_steps + 1) * STEP_BINS / BINS_PER_CYCLE)
        parts.insert(0, scene.block(block_index - 1).quadrant_counts[-cycles * BINS_PER_CYCLE :])
        origin -= len(parts[0])
    if block_index + 1 < scene.blocks:
        parts.append(scene.block(block_index + 1).quadrant_counts[: 2 * BINS_PER_CYCLE])
    quadrant_counts = np.concatenate(parts)
    edges = scene.pointing.tstart + RATE_BIN_S * (origin + np.arange(len(quadrant_counts) + 1))
    return build_counts(quadrant_counts, scene.good_time.exposure_s(edges), history_steps), origin
