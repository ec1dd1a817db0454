"""Sums of sky images over 2^n cycles, each scale overlapping itself by half."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from retrigger.arrays import Flags, Floats, Singles
from retrigger.parameters.fields import IMAGE_SCALES
from retrigger.trigger.cleaning import Cleaner
from retrigger.trigger.deconvolution import Deconvolver


@dataclass(slots=True)
class Frame:
    """The detector's side of one exposure, kept so that a peak can be fitted and removed."""

    raw: Singles
    cleaned: Singles
    used: Flags
    clear_sky: Flags | None
    exposure_s: float
    fitted_sources: tuple[int, ...]
    cleaner: Cleaner
    deconvolver: Deconvolver


@dataclass(slots=True)
class Stack:
    """One or more exposures of a strip, summed."""

    sky: Singles
    """Counts and variance."""
    sources: Floats | None
    """For each known source: counts per fully lit pixel, their variance, and the part of them
    above its flare level. None if no source can flare."""
    exposure_s: float
    frames: tuple[Frame, ...]


def accumulate(total: Stack | None, more: Stack | None) -> Stack | None:
    """The sum, made in `total` to spare the caches; `more` is left alone. None is no exposure."""
    if more is None:
        return total
    if total is None:
        return replace(more, sky=more.sky.copy())
    total.sky += more.sky
    if total.sources is not None and more.sources is not None:
        total.sources = total.sources + more.sources
    total.exposure_s += more.exposure_s
    total.frames += more.frames
    return total


def window_step(scale: int) -> int:
    """Cycles from one image of a scale to the next."""
    return 2 ** max(scale - 1, 0)


class History:
    """Every window is the sum of two halves of the scale below, so each costs one addition.

    Feed it consecutive cycles, starting on a multiple of the longest scale's step.
    """

    def __init__(self) -> None:
        self._cycles = 0
        self._halves: list[Stack | None] = [None] * IMAGE_SCALES

    def push(self, newest: Stack | None) -> Iterator[tuple[int, Stack | None]]:
        """The scale and sum of each window that this cycle completes, valid until the next."""
        self._cycles += 1
        yield 0, newest
        for scale in range(1, IMAGE_SCALES):
            older, self._halves[scale] = self._halves[scale], newest
            if self._cycles < 2**scale:
                return
            newest = accumulate(older, newest)
            yield scale, newest
            if self._cycles % 2**scale:
                return
