"""The compiled core of the deconvolution: a shadowgram in, sky counts and variance out.

With M the resampled mask, U its extent and B the balance, the decoding array of a sky pixel
is G = (1 + B) M - B U. Then, writing * for a correlation,

    counts   = (1 + B) M*cleaned - B U*cleaned
    variance = (1 + B)^2 M^2*raw - 2 B (1 + B) M*raw + B^2 U*raw.

The mask is real, so `cleaned` and `raw` travel through the FFT as the two parts of one complex
image. The U terms are box sums. Images are cut into panels WIDTH columns wide; the last
panel overlaps its neighbour, so nothing is padded.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Singles
from retrigger.compiled import njit
from retrigger.imaging._fft.lanes import WIDTH, load, load_complex, store, transpose
from retrigger.imaging._fft.transform import STRIDE, Plan, new_panels, plan_for, transform
from retrigger.instrument.camera import Camera


class Correlator(NamedTuple):
    """The mask's transforms, and scratch space that holding the GIL makes safe to share."""

    down: Plan
    across: Plan
    spectra: Singles
    """Of M and M^2, by panel of vertical frequencies."""
    panels: Singles
    half_transformed: Singles
    half_restored: Singles
    running_sums: Singles


@lru_cache(maxsize=8)
def correlator_of(camera: Camera) -> Correlator:
    (rows, columns), (sky_rows, sky_columns) = camera.shape, camera.sky_shape
    down, across = plan_for(sky_rows), plan_for(sky_columns)
    height, width = len(down.roots), len(across.roots)
    masks = np.stack([camera.resampled_mask, camera.resampled_mask**2])
    spectra = np.fft.ifft2(masks, s=(height, width))
    # Sky pixel 0 lays the last detector pixel on the first of the mask.
    spectra *= np.exp(2j * np.pi * np.arange(height) * (rows - 1) / height)[:, None]
    spectra *= np.exp(2j * np.pi * np.arange(width) * (columns - 1) / width)
    spectra = spectra[:, down.frequencies][:, :, across.frequencies]
    by_panel = new_panels(-(-height // WIDTH), 2, width)
    for panel, target in enumerate(by_panel):
        start = min(panel * WIDTH, height - WIDTH)
        lanes = spectra[:, start : start + WIDTH].swapaxes(1, 2)
        target[:, :, 0], target[:, :, 1] = lanes.real, lanes.imag
    return Correlator(
        down,
        across,
        by_panel,
        new_panels(2, max(height, width)),
        new_panels(len(by_panel), columns),
        new_panels(-(-sky_columns // WIDTH), 2, height),
        np.zeros((2, rows + 1, sky_columns), dtype=np.float32),
    )


@njit(forceinline=True)
def _panel_start(panel: int, size: int) -> int:
    return min(panel * WIDTH, size - WIDTH)


@njit(_nrt=False)
def _clear(panel: Singles, start: int, stop: int) -> None:
    for index in range(start, stop):
        for lane in range(WIDTH):
            panel[index, 0, lane] = panel[index, 1, lane] = 0


@njit(_nrt=False)
def _transform_down(work: Correlator, cleaned: Singles, raw: Singles) -> None:
    rows, columns = raw.shape
    height, panel = len(work.down.roots), work.panels[0]
    for index in range((columns + WIDTH - 1) // WIDTH):
        start = _panel_start(index, columns)
        for row in range(rows):
            store(panel, row * STRIDE, load(cleaned, row * columns + start))
            store(panel, row * STRIDE + WIDTH, load(raw, row * columns + start))
        _clear(panel, rows, height)
        transform(panel, work.down, np.bool_(False))
        for band in range(len(work.half_transformed)):
            first = _panel_start(band, height)
            transpose(panel, first * STRIDE, work.half_transformed[band], start * STRIDE)


@njit(_nrt=False)
def _filter_across(work: Correlator, columns: int, sky_columns: int) -> None:
    height, width = len(work.down.roots), len(work.across.roots)
    panel, product = work.panels[0], work.panels[1]
    for band in range(len(work.half_transformed)):
        source, first = work.half_transformed[band], _panel_start(band, height)
        for at in range(0, columns * STRIDE, STRIDE):
            store(panel, at, load_complex(source, at))
        _clear(panel, columns, width)
        transform(panel, work.across, np.bool_(False))
        for power in range(2):
            spectrum = work.spectra[band, power]
            for at in range(0, width * STRIDE, STRIDE):
                store(product, at, load_complex(panel, at) * load_complex(spectrum, at))
            transform(product, work.across, np.bool_(True))
            for index in range(len(work.half_restored)):
                start = _panel_start(index, sky_columns)
                transpose(product, start * STRIDE, work.half_restored[index, power], first * STRIDE)


@njit(_nrt=False)
def _accumulate(image: Singles, sums: Singles) -> None:
    """sums[n, c]: the first n rows of the image, over the columns that sky column c codes."""
    rows, columns = image.shape
    sky_columns = sums.shape[1]
    for row in range(rows):
        above, here, pixels = sums[row], sums[row + 1], image[row, ::-1]
        entered = np.float32(0)
        for column in range(columns):
            entered += pixels[column]
            here[column] = entered
        rest = here[columns:]
        for column in range(len(rest)):
            rest[column] = entered
        # Past the mask's far edge, pixels leave in the order in which they entered.
        leaving = here[sky_columns - columns + 1 :]
        for column in range(len(leaving)):
            leaving[column] -= here[column]
        for column in range(sky_columns):
            here[column] += above[column]


@njit(cache=True, _nrt=False)
def correlate(
    work: Correlator, cleaned: Singles, raw: Singles, gains: Singles, sky: Singles
) -> None:
    """Fill `sky` with counts and variance. `gains` holds 1 + B and B."""
    rows, columns = raw.shape
    _, sky_rows, sky_columns = sky.shape
    cleaned_sums, raw_sums = work.running_sums[0], work.running_sums[1]
    _transform_down(work, cleaned, raw)
    _filter_across(work, columns, sky_columns)
    _accumulate(cleaned, cleaned_sums)
    _accumulate(raw, raw_sums)
    for index in range(len(work.half_restored)):
        by_mask, by_square = work.half_restored[index, 0], work.half_restored[index, 1]
        transform(by_mask, work.down, np.bool_(True))
        transform(by_square, work.down, np.bool_(True))
        start = _panel_start(index, sky_columns)
        for row in range(sky_rows):
            at, plane = row * sky_columns + start, sky_rows * sky_columns
            top = max(rows - 1 - row, 0) * sky_columns + start
            bottom = min(sky_rows - row, rows) * sky_columns + start
            box_cleaned = load(cleaned_sums, bottom) - load(cleaned_sums, top)
            box_raw = load(raw_sums, bottom) - load(raw_sums, top)
            mask, square = (
                load_complex(by_mask, row * STRIDE),
                load_complex(by_square, row * STRIDE),
            )
            gain, balance = load(gains, at), load(gains, plane + at)
            store(sky, at, gain * mask.real - balance * box_cleaned)
            variance = gain * (gain * square.imag - balance * mask.imag * 2.0)
            store(sky, plane + at, variance + balance * balance * box_raw)
