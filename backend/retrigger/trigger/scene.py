"""One pointing of a search: its field, its imagers and its recent blocks of data."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import cast

import numpy as np

from retrigger.arrays import Flags, Singles
from retrigger.instrument.camera import camera_of
from retrigger.instrument.catalogue import Catalogue
from retrigger.parameters.fields import CYCLE_S
from retrigger.parameters.model import ParameterSet, Strip
from retrigger.trigger.binning import bin_shadowgrams
from retrigger.trigger.blocks import BLOCK_CYCLES, MIN_EXPOSURE_S, Block, load_block
from retrigger.trigger.field import Field
from retrigger.trigger.imager import Imager
from retrigger.trigger.intervals import Intervals
from retrigger.trigger.observation import Observation, PhotonObservation
from retrigger.trigger.occultation import Occultation, occultations
from retrigger.trigger.pixels import find_hot
from retrigger.trigger.stacking import Stack

# Injections and viewers open the same pointing again and again.
_field_of = lru_cache(maxsize=4)(Field)
_imager_of = lru_cache(maxsize=8)(Imager)


class Scene:
    """`slot` is everywhere an index into `strips`, which need not be the parameter set's four."""

    def __init__(
        self,
        observation: Observation,
        good_time: Intervals,
        parameters: ParameterSet,
        catalogue: Catalogue,
        strips: Sequence[Strip],
        index: int,
    ) -> None:
        self.observation, self.parameters, self.index = observation, parameters, index
        self.pointing = observation.pointings[index]
        self.good_time = good_time.clip(self.pointing.tstart, self.pointing.tstop)
        self.has_photons = hasattr(observation, "photons")
        camera = camera_of(observation.instrument)
        self.field = _field_of(camera, self.pointing.attitude, catalogue, parameters)
        self.imagers = [_imager_of(self.field, strip) for strip in strips]
        self.blocks = -(-self.pointing.cycles // BLOCK_CYCLES)
        source = observation, self.good_time, parameters, tuple(strips), self.has_photons, index
        self.block = lru_cache(maxsize=3)(partial(load_block, *source))

    def occultations(self, block: Block) -> list[Occultation]:
        edges = np.minimum(block.edges, self.pointing.tstop)
        return occultations(self.observation, self.field, edges)

    def image_cycle(self, block: Block, offset: int, slot: int, earth: Occultation) -> Stack | None:
        raw, used = block.raw[offset, slot], block.used[offset, slot]
        return self._image(slot, raw, used, earth, float(block.exposure_s[offset]))

    def image_window(self, tstart: float, tstop: float, slot: int) -> Stack | None:
        """A short span as one shadowgram, less the pixels that are hot in it or around it."""
        edges = np.array([tstart, tstop])
        observation = cast(PhotonObservation, self.observation)
        raw = bin_shadowgrams(observation, self.good_time, edges, [self.imagers[slot].strip])[0, 0]
        used = np.ones(raw.shape, dtype=bool)
        for cycle in range(self.cycle_at(tstart), self.cycle_at(tstop - MIN_EXPOSURE_S / 2) + 1):
            used &= self.block(cycle // BLOCK_CYCLES).used[cycle % BLOCK_CYCLES, slot]
        pixels = self.parameters.pixels
        if pixels.find_hot:
            used ^= find_hot(raw, used, pixels.hot_contrast, pixels.hot_sigma)
        [earth] = occultations(observation, self.field, edges)
        return self._image(slot, raw, used, earth, float(self.good_time.exposure_s(edges)[0]))

    def cycle_at(self, time: float) -> int:
        cycle = int((time - self.pointing.tstart + 1e-5) // CYCLE_S)
        return min(max(cycle, 0), self.pointing.cycles - 1)

    def _image(
        self, slot: int, raw: Singles, used: Flags, earth: Occultation, exposure_s: float
    ) -> Stack | None:
        if exposure_s < MIN_EXPOSURE_S:
            return None
        return self.imagers[slot].image(raw, used, earth, exposure_s)
