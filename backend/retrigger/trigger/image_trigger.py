"""The image trigger: every cycle is imaged, summed over seven scales, and searched."""

from collections.abc import Sequence

import numpy as np

from retrigger.parameters.fields import CYCLE_S, IMAGE_SCALES
from retrigger.trigger.blocks import Block
from retrigger.trigger.occultation import Occultation
from retrigger.trigger.peaks import find_peaks, peak_row
from retrigger.trigger.records import IMAGE, IMAGE_TRIGGER, PEAK, Results, Sky
from retrigger.trigger.scene import Scene
from retrigger.trigger.stacking import History, window_step
from retrigger.trigger.statistics import measure, snr_image


class ImageTrigger:
    """Give it consecutive blocks of one pointing. `strips` numbers the scene's slots."""

    def __init__(self, scene: Scene, strips: Sequence[int]) -> None:
        self._scene, self._strips = scene, strips
        self._histories = [History() for _ in strips]
        cycles = scene.cycle_at(scene.good_time.stops[-1] - 1e-3) + 1
        longest = min(cycles.bit_length(), IMAGE_SCALES) - 1
        self._kept_window = longest, cycles - cycles % window_step(longest) - 1

    def remember(self, block: Block, earth: Sequence[Occultation]) -> None:
        """Add to the history without searching: the windows that end here belong elsewhere."""
        for slot, history in enumerate(self._histories):
            for offset, hidden in enumerate(earth):
                for _ in history.push(self._scene.image_cycle(block, offset, slot, hidden)):
                    pass

    def search(self, block: Block, earth: Sequence[Occultation]) -> Results:
        scene, field = self._scene, self._scene.field
        min_pixels = scene.parameters.exclusion.min_searched_pixels
        images, peaks, skies = [], [], []
        for slot, (strip, history) in enumerate(zip(self._strips, self._histories, strict=True)):
            for offset, hidden in enumerate(earth):
                cycle = block.first_cycle + offset
                for scale, stack in history.push(scene.image_cycle(block, offset, slot, hidden)):
                    if stack is None:
                        continue
                    statistics = measure(stack.sky, field.open_sky)
                    if statistics.searched_pixels < min_pixels:
                        continue
                    window = scene.index, cycle, strip, scale, *image_span(scene, cycle, scale)
                    images.append((*window, stack.exposure_s, *statistics))
                    for peak in find_peaks(field, stack, statistics):
                        peaks.append(peak_row(field, window, IMAGE_TRIGGER, peak))
                    if (scale, cycle) == self._kept_window:
                        skies.append(Sky(scene.index, cycle, strip, scale, snr_image(stack.sky)))
        return Results(np.array(images, IMAGE), np.array(peaks, PEAK), skies=tuple(skies))


def image_span(scene: Scene, cycle: int, scale: int) -> tuple[float, float]:
    pointing = scene.pointing
    tstop = min(pointing.tstart + CYCLE_S * (cycle + 1), pointing.tstop)
    return pointing.tstart + CYCLE_S * (cycle + 1 - 2**scale), tstop
