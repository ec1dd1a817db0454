"""The second stage of the count-rate trigger: each excess of counts is imaged."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from retrigger.imaging.binning import BINS_PER_CYCLE
from retrigger.imaging.pointing_imager import PointingImager
from retrigger.imaging.statistics import NOT_SEARCHED, measure
from retrigger.parameters.fields import RATE_BIN_S
from retrigger.trigger.count_rate.background import STEP_BINS, STEP_S, Counts, build_counts
from retrigger.trigger.count_rate.excesses import Excess, find_excesses
from retrigger.trigger.records import COUNT_RATE_TRIGGER, SearchedImage, Window


class ImagedExcess(NamedTuple):
    """An excess of counts, and what became of it."""

    window: Window
    zone: int
    excess: Excess
    imaged: bool
    """False if it was skipped in a storm."""
    image: SearchedImage | None
    """None also if there was too little sky to search."""

    def as_row(self) -> tuple[float, ...]:
        """Of `EXCESS`."""
        statistics = self.image.statistics if self.image else NOT_SEARCHED
        measured = self.excess.counts, self.excess.background, self.excess.snr
        return *self.window, self.zone, *measured, self.imaged, *statistics


def search_count_rates(
    imager: PointingImager, block_index: int, strips: Sequence[int]
) -> Iterator[ImagedExcess]:
    """The excesses that start in one block, best first. `strips` numbers the imager's slots."""
    pointing = imager.pointing
    max_images = imager.parameters.rate_trigger.max_images_per_cycle
    excesses_in_cycle: Counter[int] = Counter()
    for excess in _excesses_of_block(imager, block_index):
        zone, slot = divmod(excess.channel, len(strips))
        stop_bin = excess.first_bin + 2**excess.scale
        window = Window(
            pointing=imager.index,
            cycle=(stop_bin - 1) // BINS_PER_CYCLE,
            strip=strips[slot],
            scale=excess.scale,
            tstart=pointing.tstart + excess.first_bin * RATE_BIN_S,
            tstop=min(pointing.tstart + stop_bin * RATE_BIN_S, pointing.tstop),
        )
        first_cycle = excess.first_bin // BINS_PER_CYCLE
        excesses_in_cycle[first_cycle] += 1
        imaged = excesses_in_cycle[first_cycle] <= max_images
        image = _image(imager, window, slot, excess.snr) if imaged else None
        yield ImagedExcess(window, zone, excess, imaged, image)


def _image(
    imager: PointingImager, window: Window, slot: int, excess_snr: float
) -> SearchedImage | None:
    stack = imager.image_window(window.tstart, window.tstop, slot)
    if stack is None:
        return None
    statistics = measure(stack.sky, imager.field.open_sky)
    if statistics.searched_pixels < imager.parameters.exclusion.min_searched_pixels:
        return None
    return SearchedImage(COUNT_RATE_TRIGGER, window, stack, statistics, excess_snr)


def _excesses_of_block(imager: PointingImager, block_index: int) -> list[Excess]:
    """With their bins counted from the start of the pointing."""
    block = imager.block(block_index)
    first_bin = block.first_cycle * BINS_PER_CYCLE
    stop_bin = first_bin + len(block.raw) * BINS_PER_CYCLE
    counts, origin = _counts_around(imager, block_index)
    # A cycle more on each side, so that both blocks agree about a burst on their boundary.
    found = find_excesses(
        counts,
        max(first_bin - BINS_PER_CYCLE, 0) - origin,
        stop_bin + BINS_PER_CYCLE - origin,
        float(imager.parameters.storage.excess_floor_snr),
    )
    moved = [excess._replace(first_bin=origin + excess.first_bin) for excess in found]
    return [excess for excess in moved if first_bin <= excess.first_bin < stop_bin]


def _counts_around(imager: PointingImager, block_index: int) -> tuple[Counts, int]:
    """With the history before the block and two cycles after; and the first bin's number."""
    block = imager.block(block_index)
    history_steps = round(imager.parameters.rate_trigger.background_s / STEP_S)
    parts = [block.quadrant_counts]
    origin = block.first_cycle * BINS_PER_CYCLE
    if block_index > 0:
        cycles = 1 + math.ceil((history_steps + 1) * STEP_BINS / BINS_PER_CYCLE)
        before = imager.block(block_index - 1).quadrant_counts[-cycles * BINS_PER_CYCLE :]
        parts.insert(0, before)
        origin -= len(before)
    if block_index + 1 < imager.block_count:
        parts.append(imager.block(block_index + 1).quadrant_counts[: 2 * BINS_PER_CYCLE])
    quadrant_counts = np.concatenate(parts)
    edges = imager.pointing.tstart + RATE_BIN_S * (origin + np.arange(len(quadrant_counts) + 1))
    return build_counts(quadrant_counts, imager.good_time.exposure_s(edges), history_steps), origin
