"""The image trigger written plainly in float64, sharing no code with the product's.

The tests hold the product to it, and the speed benchmark uses it as the baseline.
"""

import numpy as np
from scipy.signal import fftconvolve

TAPS = {"h3": [1 / 4, 1 / 2, 1 / 4], "h5": [1 / 16, 1 / 4, 3 / 8, 1 / 4, 1 / 16]}


def open_share(instrument, shape, side_mm, shift_mm=(0, 0)):
    """Of squares on the detector's pitch, centred under the mask and then shifted."""
    mask, pitch = instrument.mask, instrument.detector.pitch_mm
    cells = np.array([[int(cell) for cell in row] for row in mask.pattern], dtype=float)
    overlaps = []
    for count, size, shift in zip(cells.shape, shape, shift_mm, strict=True):
        widths = [mask.cell_mm] * count
        widths[count // 2] = mask.cross_mm or mask.cell_mm
        edges = np.cumsum([0, *widths]) - sum(widths) / 2
        centres = (np.arange(size)[:, None] - (size - 1) / 2) * pitch + shift
        low = np.maximum(centres - side_mm / 2, edges[:-1])
        high = np.minimum(centres + side_mm / 2, edges[1:])
        overlaps.append(np.maximum(high - low, 0) / side_mm)
    return overlaps[0] @ cells @ overlaps[1].T


def smooth(image, taps, scale):
    """One pass of the a trous algorithm."""
    hole, half = 2 ** (scale - 1), len(taps) // 2
    padded = np.pad(image, hole * half, mode="symmetric")
    rows, columns = image.shape
    return sum(
        a * b * padded[m * hole : m * hole + rows, n * hole : n * hole + columns]
        for m, a in enumerate(taps)
        for n, b in enumerate(taps)
    )


def approximation(image, filter_name, scale):
    for step in range(1, scale + 1):
        image = smooth(image, TAPS[filter_name], step)
    return image


class Oracle:
    """For ECLAIRs' geometry. `sources` are camera-frame directions, the brightest first."""

    def __init__(self, instrument, parameters, used, sources=()):
        self.parameters, self.used = parameters, used
        detector, height = instrument.detector, instrument.mask.height_mm
        self.open = open_share(instrument, (120, 120), detector.pitch_mm)
        self.closed = 1 - self.open
        open_pixels, closed_pixels = (self.correlate(used, k) for k in (self.open, self.closed))
        self.coded = np.rint(open_pixels + closed_pixels) >= parameters.exclusion.min_coded_pixels
        self.balance = np.where(self.coded, open_pixels / np.maximum(closed_pixels, 1e-9), 0)

        offsets = (np.indices(self.coded.shape) - 99) * detector.pitch_mm
        rays = np.stack([np.full(self.coded.shape, height), -offsets[1], offsets[0]], axis=-1)
        self.directions = rays / np.linalg.norm(rays, axis=-1, keepdims=True)
        self.far_from_sources = np.ones_like(self.coded)
        self.shadows = []
        for x, y, z in sources:
            shift = height * z / x, -height * y / x
            self.shadows.append(open_share(instrument, used.shape, detector.active_mm, shift))
            distance = np.hypot(offsets[0] - shift[0], offsets[1] - shift[1]) / detector.pitch_mm
            self.far_from_sources &= distance > parameters.exclusion.source_radius_pixels
        self.history, self.cycles = [], 0

        cleaning = parameters.cleaning
        if cleaning.method == "wavelet":
            self.wavelet = cleaning.wavelet_filter, cleaning.wavelet_scale
            self.smoothed_weights = approximation(used * 1.0, *self.wavelet)
            self.shadows = [self.high_pass(shadow) for shadow in self.shadows]

    @staticmethod
    def correlate(image, kernel):
        return fftconvolve(kernel, image[::-1, ::-1].astype(float))

    def high_pass(self, image):
        return image - approximation(image * self.used, *self.wavelet) / self.smoothed_weights

    def clean(self, raw, visible):
        terms = [shadow for shadow, seen in zip(self.shadows, visible, strict=True) if seen]
        terms = terms[: self.parameters.cleaning.fitted_sources]
        if self.parameters.cleaning.method == "wavelet":
            raw = self.high_pass(raw)
        else:
            i, j = np.indices(raw.shape) / 80
            terms += [np.ones(raw.shape), i, j, i * i, j * j, i * j]
        cleaned = np.where(self.used, raw, 0)
        if terms:
            design = np.column_stack([term[self.used] for term in terms])
            cleaned[self.used] -= design @ np.linalg.lstsq(design, raw[self.used])[0]
        return cleaned

    def push(self, raw, visible=None, position_m=None):
        """The S/N image, NaN where not searched, of each scale that this cycle completes."""
        raw = raw.astype(float) * self.used
        cleaned = self.clean(raw, [True] * len(self.shadows) if visible is None else visible)
        counts = self.correlate(cleaned, self.open)
        counts -= self.balance * self.correlate(cleaned, self.closed)
        variance = self.correlate(raw, self.open**2)
        variance -= 2 * self.balance * self.correlate(raw, self.open * self.closed)
        variance += self.balance**2 * self.correlate(raw, self.closed**2)
        seen = self.coded.copy()
        if position_m is not None:
            distance = np.linalg.norm(position_m)
            from_nadir = np.arccos(self.directions @ (-position_m / distance))
            seen &= from_nadir > np.arcsin(6_478_137 / distance)
        self.history = [*self.history[-63:], (counts * seen, variance * seen)]
        self.cycles += 1

        images = {}
        for scale in range(7):
            if self.cycles >= 2**scale and self.cycles % 2 ** max(scale - 1, 0) == 0:
                counts = sum(pair[0] for pair in self.history[-(2**scale) :])
                variance = sum(pair[1] for pair in self.history[-(2**scale) :])
                searched = self.far_from_sources & (variance > 0)
                images[scale] = counts / np.sqrt(np.where(searched, variance, np.nan))
        return images
