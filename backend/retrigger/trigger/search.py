"""The trigger as a whole: the one implementation behind commands, workers and studies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from retrigger.errors import InputError
from retrigger.instrument.camera import camera_of
from retrigger.instrument.catalogue import Catalogue
from retrigger.parameters.fields import CYCLE_S
from retrigger.parameters.model import ParameterSet, Strip
from retrigger.trigger.blocks import BLOCK_CYCLES, MIN_EXPOSURE_S, Block
from retrigger.trigger.image_trigger import ImageTrigger
from retrigger.trigger.intervals import Intervals
from retrigger.trigger.observation import Observation, Pointing
from retrigger.trigger.occultation import Occultation
from retrigger.trigger.pixels import configured_pixels
from retrigger.trigger.rate_trigger import search_rates
from retrigger.trigger.records import Results
from retrigger.trigger.scene import Scene

OnProgress = Callable[[int], object]
"""Told the number of cycles just done. It may raise, to cancel."""


@dataclass(frozen=True)
class Chunk:
    pointing: int
    first_cycle: int
    stop_cycle: int

    @property
    def cycles(self) -> int:
        return self.stop_cycle - self.first_cycle


class Search:
    def __init__(
        self, observation: Observation, parameters: ParameterSet, catalogue: Catalogue
    ) -> None:
        configured_pixels(observation.instrument.detector, parameters.pixels)
        self._strips = [index for index, strip in enumerate(parameters.strips) if strip.enabled]
        if not self._strips:
            raise InputError("strips", "every strip is switched off", "Enable at least one.")
        self.observation, self.parameters, self.catalogue = observation, parameters, catalogue
        self.camera = camera_of(observation.instrument)
        self.good_time = observation.good_time
        if parameters.exclusion.skip_anomaly:
            self.good_time -= observation.anomaly_time
        self._last_scene: tuple[object, Scene] | None = None

    def chunks(self, max_cycles: int = 256) -> list[Chunk]:
        """Independent pieces of work. Any but a pointing's first images 32 cycles over again."""
        if max_cycles <= 0 or max_cycles % BLOCK_CYCLES:
            raise ValueError(f"max_cycles must be a multiple of {BLOCK_CYCLES}")
        chunks = []
        for index, pointing in enumerate(self.observation.pointings):
            good_time = self.good_time.clip(pointing.tstart, pointing.tstop)
            for first in range(0, pointing.cycles, max_cycles):
                stop = min(first + max_cycles, pointing.cycles)
                if _has_exposure(good_time, pointing, first, stop):
                    chunks.append(Chunk(index, first, stop))
        return chunks

    def run(self, on_progress: OnProgress | None = None) -> Results:
        """Everything, in this process."""
        whole_pointings = self.chunks(max_cycles=BLOCK_CYCLES << 20)
        return Results.join([self.process(chunk, on_progress) for chunk in whole_pointings])

    def process(self, chunk: Chunk, on_progress: OnProgress | None = None) -> Results:
        scene = self.scene(chunk.pointing)
        imaging = self.parameters.image_trigger.enabled
        counting = self.parameters.rate_trigger.enabled and scene.has_photons
        image_trigger = ImageTrigger(scene, self._strips)
        first_block = chunk.first_cycle // BLOCK_CYCLES
        if imaging and first_block > 0:
            block = scene.block(first_block - 1)
            image_trigger.remember(block, scene.occultations(block))
        parts = []
        for index in range(first_block, -(-chunk.stop_cycle // BLOCK_CYCLES)):
            block = scene.block(index)
            earth = scene.occultations(block)
            if not block.exposure_s.any():
                image_trigger.remember(block, earth)
            else:
                parts.append(_bookkeeping(scene, block, earth))
                parts += [image_trigger.search(block, earth)] if imaging else []
                parts += [search_rates(scene, index, self._strips)] if counting else []
            if on_progress:
                on_progress(len(earth))
        return Results.join(parts)

    def scene(self, pointing: int, strips: Sequence[Strip] | None = None) -> Scene:
        """For the enabled strips, unless others are given."""
        strips = strips or [self.parameters.strips[index] for index in self._strips]
        key, last = (pointing, *strips), self._last_scene
        if last is None or last[0] != key:
            context = self.observation, self.good_time, self.parameters, self.catalogue
            last = self._last_scene = key, Scene(*context, strips, pointing)
        return last[1]


def _has_exposure(good_time: Intervals, pointing: Pointing, first: int, stop: int) -> bool:
    span = pointing.tstart + CYCLE_S * first, pointing.tstart + CYCLE_S * stop
    return good_time.clip(*span).duration_s >= MIN_EXPOSURE_S


def _bookkeeping(scene: Scene, block: Block, earth: Sequence[Occultation]) -> Results:
    min_pixels = scene.parameters.exclusion.min_searched_pixels
    has_sky = [
        sky is None or np.count_nonzero(sky & scene.field.open_sky) >= min_pixels
        for sky, _ in earth
    ]
    hot_pixels = tuple((row, column) for row, column in np.argwhere(block.hot).tolist())
    return Results(live_s=float(block.exposure_s[np.array(has_sky)].sum()), hot_pixels=hot_pixels)
