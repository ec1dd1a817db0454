"""Any image of a search, computed again on request with everything that went into it."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from retrigger.arrays import Flags, Floats, Singles
from retrigger.errors import RetriggerError
from retrigger.instrument.sky import ra_dec_deg, unit_vector
from retrigger.instrument.wcs import sky_wcs
from retrigger.parameters.fields import CYCLE_S, IMAGE_SCALES, STRIPS
from retrigger.parameters.model import Strip
from retrigger.trigger.blocks import BLOCK_CYCLES
from retrigger.trigger.image_trigger import image_span
from retrigger.trigger.imager import cleaner_of
from retrigger.trigger.peaks import Peak, find_peaks
from retrigger.trigger.records import IMAGE_TRIGGER
from retrigger.trigger.scene import Scene
from retrigger.trigger.search import Search
from retrigger.trigger.stacking import Frame, Stack, accumulate
from retrigger.trigger.statistics import measure, snr_image

MAX_WINDOW_CYCLES = 512


class NotCovered(RetriggerError):
    """There are no data for the image that was asked for."""


@dataclass(frozen=True)
class ViewedSource:
    index: int
    name: str
    sky_row: float
    sky_column: float
    fitted: bool
    visible: bool


@dataclass(frozen=True)
class Measurement:
    counts: float
    """Detected from that direction while it was clear of the Earth."""
    counts_error: float
    snr: float
    on_axis_counts_per_count: float


class View:
    def __init__(self, scene: Scene, slot: int, stack: Stack | None, span: tuple[float, float]):
        if stack is None:
            raise NotCovered("There is no good time in this window. Choose another.")
        self._field, self._stack = scene.field, stack
        self.pointing, self.attitude = scene.index, scene.pointing.attitude
        self.camera, self.strip = scene.field.camera, scene.imagers[slot].strip
        (self.tstart, self.tstop), self.exposure_s = span, stack.exposure_s
        self.raw: Singles = np.sum([frame.raw for frame in stack.frames], axis=0)
        self.cleaned: Singles = np.sum([frame.cleaned for frame in stack.frames], axis=0)
        self.model: Singles = self.raw - self.cleaned
        self.used: Flags = np.all([frame.used for frame in stack.frames], axis=0)
        self.counts, self.variance = stack.sky
        self.snr = snr_image(stack.sky)
        self.searched: Flags = scene.field.open_sky & ~np.isnan(self.snr)
        self.statistics = measure(stack.sky, scene.field.open_sky)
        self.wcs = sky_wcs(self.camera, self.attitude)

    @cached_property
    def occulted_fraction(self) -> Singles:
        hidden_s = np.zeros_like(self.snr)
        for frame in self._stack.frames:
            if frame.clear_sky is not None:
                hidden_s += np.float32(frame.exposure_s) * ~frame.clear_sky
        return np.minimum(hidden_s / np.float32(self.exposure_s), 1)

    @cached_property
    def sources(self) -> list[ViewedSource]:
        field = self._field
        fitted = {n for frame in self._stack.frames for n in frame.fitted_sources}
        visible = self.occulted_fraction[field.nearest_pixels] < 0.999
        return [
            ViewedSource(
                int(field.indices[n]), source.name, row, column, n in fitted, bool(visible[n])
            )
            for n, (source, (row, column)) in enumerate(
                zip(field.sources, field.positions.tolist(), strict=True)
            )
        ]

    def peaks(self) -> list[Peak]:
        return find_peaks(self._field, self._stack, self.statistics)

    def ra_dec_deg(self, row: ArrayLike, column: ArrayLike) -> tuple[Floats, Floats]:
        return ra_dec_deg(self.attitude.to_icrs(self.camera.direction(row, column)))

    def measure(self, ra_deg: float, dec_deg: float) -> Measurement | None:
        """Fit a source at exactly this position; None if it is occulted or not coded.

        A known source at that position is measured, not subtracted.
        """
        direction = self.attitude.to_camera(unit_vector(ra_deg, dec_deg))
        position = np.array(self.camera.sky_pixel(direction))
        if not np.all((position > -0.5) & (position < np.array(self.snr.shape) - 0.5)):
            return None
        pixel = tuple(np.rint(position).astype(int))
        lit = self.camera.illumination(direction).astype(np.float32)
        totals = np.zeros(3)
        for frame in self._stack.frames:
            if frame.deconvolver.coded[pixel] and (
                frame.clear_sky is None or frame.clear_sky[pixel]
            ):
                totals += self._fit_frame(frame, lit, position)
        counts, variance, lit_seconds = totals
        if variance <= 0:
            return None
        frames_s = sum(
            f.exposure_s for f in self._stack.frames if f.clear_sky is None or f.clear_sky[pixel]
        )
        share = float(self.camera.pixel_share(direction)) * lit_seconds / frames_s
        error = float(np.sqrt(variance))
        return Measurement(float(counts), error, float(counts) / error, 1 / share)

    def _fit_frame(self, frame: Frame, lit: Singles, position: Floats) -> Floats:
        """Counts, their variance, and lit pixels times seconds."""
        field = self._field
        same = [n for n in frame.fitted_sources if np.hypot(*(field.positions[n] - position)) < 0.5]
        others = tuple(n for n in frame.fitted_sources if n not in same)
        cleaner = cleaner_of(field, frame.used.tobytes(), others)
        lit = lit * frame.used
        shadow, lit_pixels = cleaner(lit)[0], float(lit.sum())
        weights = shadow * (lit_pixels / max(float(np.vdot(shadow, shadow)), 1e-6))
        counts = np.vdot(weights, cleaner(frame.raw)[0])
        return np.array([counts, np.vdot(weights**2, frame.raw), lit_pixels * frame.exposure_s])


def view_image(search: Search, pointing: int, cycle: int, strip: int, scale: int) -> View:
    """The image trigger's sum of the 2^scale cycles that end with `cycle`."""
    if not 0 <= pointing < len(search.observation.pointings):
        raise NotCovered(f"There is no pointing {pointing} in these data.")
    scene, slot = _scene(search, pointing, strip)
    if not (0 <= scale < IMAGE_SCALES and 2**scale - 1 <= cycle < scene.pointing.cycles):
        raise NotCovered(
            f"No image of scale {scale} ends with cycle {cycle}: scale n needs 2^n cycles, "
            f"and this pointing has cycles 0 to {scene.pointing.cycles - 1}."
        )
    stack = _sum_cycles(scene, slot, range(cycle + 1 - 2**scale, cycle + 1))
    return View(scene, slot, stack, image_span(scene, cycle, scale))


def view_window(search: Search, tstart: float, tstop: float, strip: int | Strip) -> View:
    """Any span, cut to the pointing that holds most of it (and to whole cycles, if no photons)."""
    pointings = search.observation.pointings
    overlaps = [min(tstop, p.tstop) - max(tstart, p.tstart) for p in pointings]
    if not max(overlaps, default=0) > 0:
        raise NotCovered("This window lies in no stable pointing. Choose another.")
    scene, slot = _scene(search, int(np.argmax(overlaps)), strip)
    tstart, tstop = max(tstart, scene.pointing.tstart), min(tstop, scene.pointing.tstop)
    cycles = range(scene.cycle_at(tstart), scene.cycle_at(tstop - 1e-4) + 1)
    if len(cycles) > MAX_WINDOW_CYCLES:
        raise NotCovered(f"A window can be {MAX_WINDOW_CYCLES * CYCLE_S:.0f} s at most.")
    edges = scene.pointing.cycle_edges(cycles.start, max(cycles.stop, cycles.start + 1))
    if not scene.has_photons:
        span = edges[0], min(edges[-1], scene.pointing.tstop)
        return View(scene, slot, _sum_cycles(scene, slot, cycles), span)
    inner = edges[1:-1].tolist() if tstop - tstart > CYCLE_S + 1e-4 else []
    pieces = (scene.image_window(*piece, slot) for piece in pairwise([tstart, *inner, tstop]))
    return View(scene, slot, reduce(accumulate, pieces), (tstart, tstop))


def view_peak(search: Search, peak: np.void) -> View:
    """The image in which a row of `PEAK` was found."""
    if peak["trigger"] == IMAGE_TRIGGER:
        return view_image(search, *(int(peak[k]) for k in ("pointing", "cycle", "strip", "scale")))
    return view_window(search, float(peak["tstart"]), float(peak["tstop"]), int(peak["strip"]))


def _scene(search: Search, pointing: int, strip: int | Strip) -> tuple[Scene, int]:
    """With the enabled strips first: dead pixels and simulated counts depend on them all."""
    if not isinstance(strip, Strip):
        if not 0 <= strip < STRIPS:
            raise NotCovered(f"There is no strip {strip}: they are numbered 0 to {STRIPS - 1}.")
        strip = search.parameters.strips[strip]
    strips = [other for other in search.parameters.strips if other.enabled]
    strips += [] if strip in strips else [strip]
    return search.scene(pointing, strips), strips.index(strip)


def _sum_cycles(scene: Scene, slot: int, cycles: range) -> Stack | None:
    total = None
    for index in sorted({cycle // BLOCK_CYCLES for cycle in cycles}):
        block = scene.block(index)
        for offset, earth in enumerate(scene.occultations(block)):
            if block.first_cycle + offset in cycles:
                total = accumulate(total, scene.image_cycle(block, offset, slot, earth))
    return total
