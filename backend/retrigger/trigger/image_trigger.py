"""The image trigger (Dagoneau & Schanne 2022, section 2 and figure 1)."""

from collections.abc import Iterator, Sequence

from retrigger.imaging.blocks import Block
from retrigger.imaging.exclusions import Occultation, exclude_occulted
from retrigger.imaging.pointing_imager import PointingImager
from retrigger.imaging.stacking import History, Stack
from retrigger.imaging.statistics import Statistics, measure
from retrigger.imaging.strip_sums import deconvolve_strips
from retrigger.trigger.records import IMAGE_TRIGGER, SearchedImage, Window


def search_cycle(
    imager: PointingImager,
    block: Block,
    offset: int,
    occultation: Occultation,
    histories: Sequence[History],
) -> Iterator[tuple[int, int, Stack, Statistics]]:
    """One cycle of 20.48 s: the strip's slot, scale, sky and statistics of each image it ends.

    The decision comes last and changes nothing here, so `decision` applies it to stored statistics.
    """
    open_sky, min_pixels = imager.field.open_sky, imager.parameters.exclusion.min_searched_pixels
    for slot, newest in enumerate(image_strips(imager, block, offset, occultation)):
        for scale, stack in histories[slot].push(newest):  # sums over 2^n cycles, section 2
            statistics = measure(stack.sky, open_sky)  # away from known sources, section 5
            if statistics.searched_pixels >= min_pixels:
                yield slot, scale, stack, statistics


def image_strips(
    imager: PointingImager, block: Block, offset: int, occultation: Occultation
) -> Sequence[Stack | None]:
    """Each strip's sky in one cycle. One with no good time has none, but the windows move on."""
    strips, frames = imager.strip_imagers, []
    for slot, strip in enumerate(strips):
        shadowgram = imager.cycle_shadowgram(block, offset, slot)
        if shadowgram is None:
            return [None] * len(strips)
        frames.append(strip.clean(shadowgram, occultation))  # background and sources, section 4
    skies = deconvolve_strips(frames, imager.strip_parts)  # S_cnt and S_var, section 2
    for sky in skies:
        exclude_occulted(sky, occultation)  # the Earth, section 5
    return [strip.as_stack(frames[slot], skies[slot]) for slot, strip in enumerate(strips)]


class ImageTriggerState:
    """The image trigger's memory during one pointing: a history of sky images for each strip.

    Give it consecutive blocks. `strips` holds the parameter set's number for each slot.
    """

    def __init__(self, imager: PointingImager, strips: Sequence[int]) -> None:
        self._imager = imager
        self._strips = strips
        self._histories = [History() for _ in strips]

    def search(self, block: Block, occultations: Sequence[Occultation]) -> Iterator[SearchedImage]:
        """Every image that ends in this block, cycle by cycle."""
        imager = self._imager
        for offset, occultation in enumerate(occultations):
            cycle = block.first_cycle + offset
            images = search_cycle(imager, block, offset, occultation, self._histories)
            for slot, scale, stack, statistics in images:
                span = imager.pointing.window_span(cycle, 2**scale)
                window = Window(imager.index, cycle, self._strips[slot], scale, *span)
                yield SearchedImage(IMAGE_TRIGGER, window, stack, statistics)

    def remember(self, block: Block, occultations: Sequence[Occultation]) -> None:
        """Add a block to the history without searching it: its images belong to another chunk."""
        for offset, occultation in enumerate(occultations):
            stacks = image_strips(self._imager, block, offset, occultation)
            for history, newest in zip(self._histories, stacks, strict=True):
                for _ in history.push(newest):
                    pass
