"""From one shadowgram to its sky: the step that both triggers share."""

from functools import lru_cache

import numpy as np
from numba import njit

from retrigger.arrays import Flags, Floats, Integers, Singles
from retrigger.parameters.model import Strip
from retrigger.trigger.cleaning import Cleaner
from retrigger.trigger.deconvolution import deconvolver_of
from retrigger.trigger.field import Field
from retrigger.trigger.occultation import Occultation
from retrigger.trigger.pixels import configured_pixels
from retrigger.trigger.stacking import Frame, Stack


@lru_cache(maxsize=64)  # sources rise and set in the same order every orbit
def cleaner_of(field: Field, used: bytes, fitted: tuple[int, ...]) -> Cleaner:
    flags = np.frombuffer(used, bool).reshape(field.camera.shape)
    return Cleaner(field.parameters.cleaning, flags, field.illuminations[list(fitted)])


class Imager:
    """For one strip of one pointing. Fits are factorised once per set of pixels and sources."""

    def __init__(self, field: Field, strip: Strip) -> None:
        self.field, self.strip = field, strip
        self._flare_levels = field.flare_levels(strip)
        self._watches_flares = bool(np.isfinite(self._flare_levels).any())
        self._by_brightness = field.by_brightness(strip).tolist()
        detector = field.camera.instrument.detector
        used, efficiency = configured_pixels(detector, field.parameters.pixels)
        self._flat_field = None
        if efficiency is not None:
            self._flat_field = np.divide(1, efficiency, out=np.zeros_like(efficiency), where=used)

    def image(self, raw: Singles, used: Flags, earth: Occultation, exposure_s: float) -> Stack:
        field, parameters = self.field, self.field.parameters
        in_sight = [index for index in self._by_brightness if earth.visible_sources[index]]
        fitted, used_key = tuple(in_sight[: parameters.cleaning.fitted_sources]), used.tobytes()
        cleaner = cleaner_of(field, used_key, fitted)
        deconvolver = deconvolver_of(field.camera, used_key, parameters.exclusion.min_coded_pixels)

        counts = variance = raw if used.all() else raw * used
        if self._flat_field is not None:
            counts, variance = counts * self._flat_field, counts * self._flat_field**2
        cleaned, amplitudes = cleaner(counts)
        sky = deconvolver(cleaned, variance)
        if earth.clear_sky is not None:
            _occult(sky, earth.clear_sky)

        sources = None
        if self._watches_flares:
            sources = np.empty((3, len(field.sources)))
            fit = np.array(fitted, dtype=np.int64), amplitudes, cleaner.variance_weights, variance
            levels = self._flare_levels, exposure_s
            _read_sources(sky, *field.nearest_pixels, field.sky_gains, *fit, *levels, sources)
        frame = Frame(
            counts, cleaned, used, earth.clear_sky, exposure_s, fitted, cleaner, deconvolver
        )
        return Stack(sky, sources, exposure_s, (frame,))


@njit(cache=True)
def _occult(sky: Singles, clear_sky: Flags) -> None:
    clear = clear_sky.ravel()
    for plane in range(2):
        values = sky[plane].ravel()
        for pixel in range(len(clear)):
            values[pixel] *= np.float32(clear[pixel])


@njit(cache=True, fastmath={"reassoc", "contract"})
def _read_sources(
    sky: Singles,
    rows: Integers,
    columns: Integers,
    gains: Floats,
    fitted: Integers,
    amplitudes: Singles,
    variance_weights: Singles,
    variance: Singles,
    flare_levels: Floats,
    exposure_s: float,
    sources: Floats,
) -> None:
    """Fill `Stack.sources`: from the fit for the fitted sources, else from the sky image."""
    for index, gain in enumerate(gains):
        sources[0, index] = sky[0, rows[index], columns[index]] / gain
        sources[1, index] = sky[1, rows[index], columns[index]] / gain**2
    pixel_variance = variance.ravel()
    for term, index in enumerate(fitted):
        weights, total = variance_weights[term], np.float32(0)
        for pixel in range(len(weights)):
            total += weights[pixel] * pixel_variance[pixel]
        sources[0, index], sources[1, index] = amplitudes[term], total
    for index, level in enumerate(flare_levels):
        sources[2, index] = sources[0, index] - level * exposure_s if sources[1, index] > 0 else 0
