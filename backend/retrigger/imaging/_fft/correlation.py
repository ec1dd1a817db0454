"""The correlation of a real image with a real mask, by Fourier transforms.

Images are cut into panels WIDTH columns wide; the last overlaps its neighbour, so nothing is
padded. Being real saves half the work twice over: two panels travel down the columns as the two
parts of one complex panel, and only the vertical frequencies from zero upwards travel across.

A spectrum has shape (bands, width, 2, WIDTH), each band holding WIDTH vertical frequencies.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Floats, Singles
from retrigger.compiled import njit
from retrigger.imaging._fft.lanes import (
    WIDTH,
    conjugate,
    load,
    load_complex,
    store,
    times_i,
    transpose,
)
from retrigger.imaging._fft.transform import STRIDE, Plan, new_panels, plan_for, transform


class Workspace(NamedTuple):
    """The plans for one size of image, and scratch space that holding the GIL makes safe."""

    down: Plan
    across: Plan
    panel: Singles
    halves: Singles
    """For each panel of columns, its vertical frequencies from zero upwards."""


@lru_cache(maxsize=8)
def workspace_for(sky_shape: tuple[int, int]) -> Workspace:
    down, across = plan_for(sky_shape[0]), plan_for(sky_shape[1])
    height, width = len(down.frequency_places), len(across.frequency_places)
    bands, pairs = -(-(height // 2 + 1) // WIDTH), -(-sky_shape[1] // (2 * WIDTH))
    # One element to spare keeps the panels from all falling on the same lines of the cache.
    halves = new_panels(2 * pairs * (bands * WIDTH + 1)).reshape(2 * pairs, -1, 2, WIDTH)
    return Workspace(down, across, new_panels(max(height, width)), halves)


@njit(cache=True)
def new_spectra(work: Workspace, count: int) -> Singles:
    bands, width = work.halves.shape[1] // WIDTH, len(work.across.frequency_places)
    return new_panels(count * bands * width).reshape((count, bands, width, 2, WIDTH))


def mask_spectrum(work: Workspace, mask: Floats, detector_shape: tuple[int, int]) -> Singles:
    """The factors by which `correlate` multiplies an image's spectrum."""
    shape = len(work.down.frequency_places), len(work.across.frequency_places)
    padded = np.zeros(shape)
    # Sky pixel 0 lays the last detector pixel on the first of the mask.
    top, left = detector_shape[0] - 1, detector_shape[1] - 1
    padded[top : top + mask.shape[0], left : left + mask.shape[1]] = mask
    factors = np.fft.ifft2(padded) / 2  # `transform_image` doubles

    [spectrum] = new_spectra(work, 1)
    vertical = np.arange(len(spectrum) * WIDTH) % shape[0]
    horizontal = np.argsort(work.across.frequency_places)
    by_band = factors[vertical][:, horizontal].reshape(-1, WIDTH, shape[1]).swapaxes(1, 2)
    spectrum[:, :, 0], spectrum[:, :, 1] = by_band.real, by_band.imag
    return spectrum


@njit(forceinline=True, _nrt=False)
def _panel_start(panel: int, size: int) -> int:
    return min(panel * WIDTH, size - WIDTH)


@njit(_nrt=False)
def _clear(panel: Singles, start: int, stop: int) -> None:
    for index in range(start, stop):
        for lane in range(WIDTH):
            panel[index, 0, lane] = panel[index, 1, lane] = 0


@njit(_nrt=False)
def transform_image(work: Workspace, image: Singles, spectrum: Singles) -> None:
    """Fill `spectrum` with twice the transform of the image, padded with zeros."""
    rows, columns = image.shape
    places, panel = work.down.frequency_places, work.panel
    height, bands = len(places), len(spectrum)
    left_half, right_half = work.halves[0], work.halves[1]
    for pair in range((columns + 2 * WIDTH - 1) // (2 * WIDTH)):
        left, right = _panel_start(2 * pair, columns), _panel_start(2 * pair + 1, columns)
        for row in range(rows):
            store(panel, row * STRIDE, load(image, row * columns + left))
            store(panel, row * STRIDE + WIDTH, load(image, row * columns + right))
        _clear(panel, rows, height)
        transform(panel, work.down, np.bool_(False))
        # Opposite frequencies together tell the real part's transform from the imaginary part's.
        for frequency in range(height // 2 + 1):
            up = load_complex(panel, places[frequency])
            down = conjugate(load_complex(panel, places[-frequency]))
            store(left_half, frequency * STRIDE, up + down)
            store(right_half, frequency * STRIDE, times_i(down - up))
        _clear(left_half, height // 2 + 1, bands * WIDTH)
        _clear(right_half, height // 2 + 1, bands * WIDTH)
        for band in range(bands):
            transpose(left_half, band * WIDTH * STRIDE, spectrum[band], left * STRIDE)
            transpose(right_half, band * WIDTH * STRIDE, spectrum[band], right * STRIDE)

    for band in range(bands):
        _clear(spectrum[band], columns, spectrum.shape[1])
        transform(spectrum[band], work.across, np.bool_(False))


@njit(_nrt=False)
def correlate(work: Workspace, spectrum: Singles, mask: Singles, result: Singles) -> None:
    """Fill `result` with the correlation, from `transform_image` and `mask_spectrum`."""
    rows, columns = result.shape
    places, panel, halves = work.down.frequency_places, work.panel, work.halves
    for band in range(len(spectrum)):
        of_image, of_mask = spectrum[band], mask[band]
        for at in range(0, spectrum.shape[1] * STRIDE, STRIDE):
            store(panel, at, load_complex(of_image, at) * load_complex(of_mask, at))
        transform(panel, work.across, np.bool_(True))
        for index in range(len(halves)):
            start = _panel_start(index, columns)
            transpose(panel, start * STRIDE, halves[index], band * WIDTH * STRIDE)

    for pair in range(len(halves) // 2):
        left_half, right_half = halves[2 * pair], halves[2 * pair + 1]
        for frequency in range(len(places) // 2 + 1):
            real = load_complex(left_half, frequency * STRIDE)
            imaginary = times_i(load_complex(right_half, frequency * STRIDE))
            store(panel, places[-frequency], conjugate(real - imaginary))
            store(panel, places[frequency], real + imaginary)
        transform(panel, work.down, np.bool_(True))
        left, right = _panel_start(2 * pair, columns), _panel_start(2 * pair + 1, columns)
        for row in range(rows):
            store(result, row * columns + left, load(panel, row * STRIDE))
            store(result, row * columns + right, load(panel, row * STRIDE + WIDTH))
