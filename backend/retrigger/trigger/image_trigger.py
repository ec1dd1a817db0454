"""The image trigger (Dagoneau & Schanne 2022, section 2 and figure 1)."""

from collections.abc import Iterator, Sequence

from retrigger.imaging.blocks import Block
from retrigger.imaging.exclusions import Occultation, exclude_occulted
from retrigger.imaging.pointing_imager import PointingImager
from retrigger.imaging.stacking import History, Shadowgram, Stack
from retrigger.imaging.statistics import Statistics, measure
from retrigger.imaging.strip_imager import StripImager
from retrigger.trigger.records import IMAGE_TRIGGER, SearchedImage, Window


def search_cycle(
    shadowgram: Shadowgram | None, occultation: Occultation, imager: StripImager, history: History
) -> Iterator[tuple[int, Stack, Statistics]]:
    """One cycle of 20.48 s in one strip: the scale, sky and statistics of each image it ends.

    A cycle with no good time has no shadowgram, but the longer windows still move on. The
    decision comes last and changes nothing here, so `decision` applies it to stored statistics.
    """
    newest = None
    if shadowgram is not None:
        frame = imager.clean(shadowgram, occultation)  # background and known sources, section 4
        sky = frame.deconvolver(frame.cleaned, shadowgram.variance)  # S_cnt and S_var, section 2
        exclude_occulted(sky, occultation)  # the Earth, section 5
        newest = imager.as_stack(frame, sky)

    field = imager.field
    for scale, stack in history.push(newest):  # sums over 2^n cycles, section 2
        statistics = measure(stack.sky, field.open_sky)  # away from known sources, section 5
        if statistics.searched_pixels >= field.parameters.exclusion.min_searched_pixels:
            yield scale, stack, statistics


class ImageTriggerState:
    """The image trigger's memory during one pointing: a history of sky images for each strip.

    Give it consecutive blocks. `strips` holds the parameter set's number for each slot.
    """

    def __init__(self, imager: PointingImager, strips: Sequence[int]) -> None:
        self._imager = imager
        self._strips = strips
        self._histories = [History() for _ in strips]

    def search(self, block: Block, occultations: Sequence[Occultation]) -> Iterator[SearchedImage]:
        """Every image that ends in this block, strip by strip."""
        imager = self._imager
        for slot, strip in enumerate(self._strips):
            strip_imager, history = imager.strip_imagers[slot], self._histories[slot]
            for offset, occultation in enumerate(occultations):
                cycle = block.first_cycle + offset
                shadowgram = imager.cycle_shadowgram(block, offset, slot)
                images = search_cycle(shadowgram, occultation, strip_imager, history)
                for scale, stack, statistics in images:
                    tstart, tstop = imager.pointing.window_span(cycle, 2**scale)
                    window = Window(imager.index, cycle, strip, scale, tstart, tstop)
                    yield SearchedImage(IMAGE_TRIGGER, window, stack, statistics)

    def remember(self, block: Block, occultations: Sequence[Occultation]) -> None:
        """Add a block to the history without searching it: its images belong to another chunk."""
        for slot, history in enumerate(self._histories):
            for offset, occultation in enumerate(occultations):
                newest = self._imager.image_cycle(block, offset, slot, occultation)
                for _ in history.push(newest):
                    pass
