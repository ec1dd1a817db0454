"""Single rays through the mask. Nothing here uses the trigger's model of a shadow's pattern."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from retrigger.arrays import Floats, Integers
from retrigger.instrument.camera import Camera
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV, Photons

_CALIBRATION_RAYS = 1 << 20


def trace_points(
    camera: Camera, directions: Floats, on_axis_counts: Floats, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """The source and the pixel of each count, for point sources given in the camera's frame."""
    rays = on_axis_counts * camera.pixel_share(directions) * len(working_pixels(camera))
    row_shift_mm, column_shift_mm = camera.shift_mm(directions)
    source = np.repeat(np.arange(len(directions)), rng.poisson(rays))
    pixel, row_mm, column_mm = _landings(camera, len(source), rng)
    passes = camera.is_open(row_mm + row_shift_mm[source], column_mm + column_shift_mm[source])
    return source[passes], pixel[passes]


def trace_rays(
    camera: Camera, directions: Floats, rng: np.random.Generator
) -> tuple[Integers, Integers]:
    """Which of these rays count, and their pixels. Each has its own direction in the camera.

    Send `rays_per_count` of them for each count that the source would give on axis.
    """
    pixel, row_mm, column_mm = _landings(camera, len(directions), rng)
    row_shift_mm, column_shift_mm = camera.shift_mm(directions)
    passes = camera.is_open(row_mm + row_shift_mm, column_mm + column_shift_mm)
    passes &= rng.random(len(directions)) < directions[:, 0]  # the projected area
    return np.flatnonzero(passes), pixel[passes]


def rays_per_count(camera: Camera) -> float:
    return float(camera.pixel_share(np.array([1.0, 0.0, 0.0]))) * len(working_pixels(camera))


def trace_isotropic(
    camera: Camera, counts: float, nadir: Floats, earth_cosine: float, rng: np.random.Generator
) -> Integers:
    """The pixel of each count from a uniform sky that gives `counts` when nothing hides it."""
    rays = rng.poisson(counts / _isotropic_yield(camera))
    return _trace_diffuse(camera, rays, nadir, earth_cosine, rng)


def draw_pixels(camera: Camera, count: int, rng: np.random.Generator) -> Integers:
    pixels = working_pixels(camera)
    return pixels[rng.integers(len(pixels), size=count)]


@lru_cache(maxsize=16)
def working_pixels(camera: Camera) -> Integers:
    return np.flatnonzero(camera.instrument.detector.present)


def photons_of(time: Floats, pixel: Integers, energy_kev: Floats) -> Photons:
    """Sorted by time."""
    order = np.argsort(time)
    energy = np.minimum(energy_kev * ENERGY_STEPS_PER_KEV, 65535).astype(np.uint16)
    return Photons(time[order], pixel.astype(np.uint16)[order], energy[order])


def merge_photons(parts: Sequence[Photons]) -> Photons:
    nothing = Photons(np.empty(0), np.empty(0, np.uint16), np.empty(0, np.uint16))
    time, pixel, energy = (np.concatenate(column) for column in zip(nothing, *parts, strict=True))
    order = np.argsort(time, kind="stable")
    return Photons(time[order], pixel[order], energy[order])


@lru_cache(maxsize=16)
def _pixel_centres_mm(camera: Camera) -> tuple[Floats, Floats]:
    rows, columns = camera.shape
    row, column = np.divmod(np.arange(rows * columns), columns)
    pitch_mm = camera.instrument.detector.pitch_mm
    return (row - (rows - 1) / 2) * pitch_mm, (column - (columns - 1) / 2) * pitch_mm


def _landings(
    camera: Camera, count: int, rng: np.random.Generator
) -> tuple[Integers, Floats, Floats]:
    """Points spread evenly over the active area: their pixel, and mm from the centre."""
    pixel = draw_pixels(camera, count, rng)
    row_mm, column_mm = _pixel_centres_mm(camera)
    within_mm = (rng.random((2, count)) - 0.5) * camera.instrument.detector.active_mm
    return pixel, row_mm[pixel] + within_mm[0], column_mm[pixel] + within_mm[1]


def _trace_diffuse(
    camera: Camera, rays: int, nadir: Floats, earth_cosine: float, rng: np.random.Generator
) -> Integers:
    """Join random points of the detector and the mask; such a ray weighs cos^4 of its angle."""
    axes, mask = camera.instrument.axes, camera.instrument.mask
    sides_mm = np.array(camera.resampled_mask.shape) * camera.instrument.detector.pitch_mm
    points_mm = (rng.random((2, rays)) - 0.5) * sides_mm[:, None]
    points_mm[0].sort()  # the rays' order is free, and this one makes the look-up quicker
    mask_row_mm, mask_column_mm = points_mm.compress(camera.is_open(*points_mm), axis=1)
    pixel, row_mm, column_mm = _landings(camera, len(mask_row_mm), rng)
    z = (mask_row_mm - row_mm - axes.row_offset_mm) * (axes.row_sign / mask.height_mm)
    y = (mask_column_mm - column_mm - axes.column_offset_mm) * (axes.column_sign / mask.height_mm)
    length_squared = 1 + y * y + z * z
    hidden = nadir[0] + nadir[1] * y + nadir[2] * z > earth_cosine * np.sqrt(length_squared)
    return pixel[(rng.random(len(pixel)) * length_squared**2 < 1) & ~hidden]


@lru_cache(maxsize=16)
def _isotropic_yield(camera: Camera) -> float:
    """Counts per ray with no Earth, to 0.2%."""
    rng, batches = np.random.default_rng(0), 64
    rays = _CALIBRATION_RAYS // batches
    counts = sum(len(_trace_diffuse(camera, rays, np.zeros(3), 1, rng)) for _ in range(batches))
    return counts / _CALIBRATION_RAYS
