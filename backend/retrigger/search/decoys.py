"""The replay's images again, through decoy masks: more background from the same photons."""

import io
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from retrigger.arrays import Records
from retrigger.candidates.causes import Cause, Explanation
from retrigger.imaging.blocks import BLOCK_CYCLES
from retrigger.imaging.deconvolution import deconvolver_of
from retrigger.imaging.exclusions import Occultation, exclude_occulted
from retrigger.imaging.pointing_imager import PointingImager
from retrigger.imaging.stacking import Frame, History, Stack
from retrigger.imaging.statistics import NOT_SEARCHED, Statistics, measure
from retrigger.instrument.camera import Camera
from retrigger.instrument.decoys import QUADRANT_DECOYS, decoy_instrument
from retrigger.instrument.model import Instrument
from retrigger.search.replay import Chunk, OnProgress, Search
from retrigger.search.results import Results
from retrigger.trigger.maximum import locate_maximum
from retrigger.trigger.records import (
    COUNT_RATE_TRIGGER,
    IMAGE,
    IMAGE_TRIGGER,
    MAXIMUM,
    SearchedImage,
    Window,
)

MAX_DECOYS = QUADRANT_DECOYS
ALERTS_TO_COUNT = 10

_TABLES = ("images", "excesses", "maxima")


def search_decoys(
    search: Search,
    chunk: Chunk,
    excesses: Records,
    decoys: Sequence[int],
    on_progress: OnProgress | None = None,
) -> list[Results]:
    """For each decoy's number, the images, excesses and maxima of one chunk.

    Binning and cleaning do not depend on the mask that decodes, so they are done once. Nor do
    the `excesses`, which are the replay's own: only their images are made again.
    """
    imager = search.pointing_imager(chunk.pointing)
    cameras = [_decoy_camera(search.observation.instrument, number) for number in decoys]
    parts: list[list[Results]] = [[] for _ in decoys]
    if search.parameters.image_trigger.enabled:
        # The block before the chunk fills the history of its first long windows.
        cycles = range(max(chunk.first_cycle - BLOCK_CYCLES, 0), chunk.stop_cycle)
        by_slot = _clean_cycles(imager, cycles)
        for camera, found in zip(cameras, parts, strict=True):
            for strip, frames in zip(search.strips, by_slot, strict=True):
                images = _image_cycles(imager, camera, strip, cycles, frames)
                own = (image for image in images if image.window.cycle >= chunk.first_cycle)
                found.append(_keep_images(imager, own))
            if on_progress:
                on_progress(chunk.cycles)

    ends_here = (chunk.first_cycle <= excesses["cycle"]) & (excesses["cycle"] < chunk.stop_cycle)
    was_searched = excesses["searched_pixels"] > 0
    for excess in excesses[(excesses["pointing"] == chunk.pointing) & ends_here & was_searched]:
        slot = search.strips.index(excess["strip"])
        if stack := imager.image_window(excess["tstart"], excess["tstop"], slot):
            for camera, found in zip(cameras, parts, strict=True):
                found.append(_image_excess(imager, camera, excess, stack.frames[0]))
    return [Results.join(found) for found in parts]


def wanted_decoys(live_days: float, budget_per_day: float) -> int:
    """How many would give enough background to count a rate at the budget, within the limit."""
    days_needed = ALERTS_TO_COUNT / budget_per_day
    return int(np.clip(np.ceil(days_needed / max(live_days, 1e-9)) - 1, 0, MAX_DECOYS))


def pack_decoys(decoys: Sequence[Results]) -> bytes:
    """As a NumPy archive."""
    tables = {
        f"{name}_{index}": getattr(decoy, name)
        for index, decoy in enumerate(decoys)
        for name in _TABLES
    }
    np.savez(archive := io.BytesIO(), allow_pickle=False, **tables)
    return archive.getvalue()


def unpack_decoys(data: bytes) -> list[Results]:
    with np.load(io.BytesIO(data)) as archive:
        return [
            Results(**{name: archive[f"{name}_{index}"] for name in _TABLES})
            for index in range(len(archive) // len(_TABLES))
        ]


@lru_cache(maxsize=64)
def _decoy_camera(instrument: Instrument, number: int) -> Camera:
    return Camera(decoy_instrument(instrument, number))


def _clean_cycles(imager: PointingImager, cycles: range) -> list[list[Frame | None]]:
    """By slot and cycle; None for a cycle with no good time."""
    by_slot: list[list[Frame | None]] = [[] for _ in imager.strip_imagers]
    for block_index in range(cycles.start // BLOCK_CYCLES, -(-cycles.stop // BLOCK_CYCLES)):
        block = imager.block(block_index)
        for offset, occultation in enumerate(imager.occultations(block)):
            for slot, strip_imager in enumerate(imager.strip_imagers):
                shadowgram = imager.cycle_shadowgram(block, offset, slot)
                by_slot[slot].append(shadowgram and strip_imager.clean(shadowgram, occultation))
    return by_slot


def _decode(imager: PointingImager, camera: Camera, frame: Frame) -> Stack:
    shadowgram = frame.shadowgram
    min_coded_pixels = imager.parameters.exclusion.min_coded_pixels
    deconvolver = deconvolver_of(camera, shadowgram.used.tobytes(), min_coded_pixels)
    sky = deconvolver(frame.cleaned, shadowgram.variance)
    exclude_occulted(sky, Occultation(frame.clear_sky, []))
    return Stack(sky, None, shadowgram.exposure_s, ())


def _measure(imager: PointingImager, stack: Stack) -> Statistics | None:
    statistics = measure(stack.sky, imager.field.open_sky)
    is_searched = statistics.searched_pixels >= imager.parameters.exclusion.min_searched_pixels
    return statistics if is_searched else None


def _image_cycles(
    imager: PointingImager,
    camera: Camera,
    strip: int,
    cycles: range,
    frames: Sequence[Frame | None],
) -> Iterator[SearchedImage]:
    history = History()
    for cycle, frame in zip(cycles, frames, strict=True):
        for scale, stack in history.push(_decode(imager, camera, frame) if frame else None):
            if statistics := _measure(imager, stack):
                span = imager.pointing.window_span(cycle, 2**scale)
                window = Window(imager.index, cycle, strip, scale, *span)
                yield SearchedImage(IMAGE_TRIGGER, window, stack, statistics)


def _keep_images(imager: PointingImager, images: Iterator[SearchedImage]) -> Results:
    rows, maxima = [], []
    for image in images:
        rows.append(image.image_row())
        maxima += _maximum_rows(imager, image)
    return Results(images=np.array(rows, IMAGE), maxima=np.array(maxima, MAXIMUM))


def _image_excess(imager: PointingImager, camera: Camera, excess: np.void, frame: Frame) -> Results:
    stack = _decode(imager, camera, frame)
    statistics = _measure(imager, stack)
    excesses = np.array([excess])
    excesses[list(Statistics._fields)] = tuple(statistics or NOT_SEARCHED)
    if statistics is None:
        return Results(excesses=excesses)
    window = Window(*(excess[name].item() for name in Window._fields))
    image = SearchedImage(COUNT_RATE_TRIGGER, window, stack, statistics, excess["excess_snr"])
    return Results(excesses=excesses, maxima=np.array(_maximum_rows(imager, image), MAXIMUM))


def _maximum_rows(imager: PointingImager, image: SearchedImage) -> list[tuple[float, ...]]:
    if image.statistics.snr_max <= imager.parameters.storage.peak_floor_snr:
        return []
    maximum = locate_maximum(imager.field, image)
    return [(*image.maximum_row(maximum), *Explanation(Cause.NOISE))]
