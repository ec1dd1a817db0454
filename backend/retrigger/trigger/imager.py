"""From one shadowgram to its sky: the step that both triggers share."""

from functools import lru_cache, partial

import numpy as np
from numba import njit

from retrigger.arrays import Flags, Singles
from retrigger.parameters.model import Strip
from retrigger.trigger.cleaning import Cleaner
from retrigger.trigger.deconvolution import deconvolver_of
from retrigger.trigger.field import Field
from retrigger.trigger.occultation import Occultation
from retrigger.trigger.pixels import configured_pixels
from retrigger.trigger.stacking import Frame, Stack


def _make_cleaner(field: Field, used: bytes, fitted: tuple[int, ...]) -> Cleaner:
    flags = np.frombuffer(used, bool).reshape(field.camera.shape)
    return Cleaner(field.parameters.cleaning, flags, field.illuminations[list(fitted)])


class Imager:
    """For one strip of one pointing. Fits are factorised once per set of pixels and sources."""

    def __init__(self, field: Field, strip: Strip) -> None:
        self.field, self.strip = field, strip
        self.flare_levels = field.flare_levels(strip)
        self._by_brightness = field.by_brightness(strip)
        detector = field.camera.instrument.detector
        used, efficiency = configured_pixels(detector, field.parameters.pixels)
        self._flat_field = None
        if efficiency is not None:
            self._flat_field = np.divide(1, efficiency, out=np.zeros_like(efficiency), where=used)
        self.cleaner = lru_cache(maxsize=8)(partial(_make_cleaner, field))

    def image(self, raw: Singles, used: Flags, earth: Occultation, exposure_s: float) -> Stack:
        field, parameters = self.field, self.field.parameters
        in_sight = self._by_brightness[earth.visible_sources[self._by_brightness]]
        fitted = in_sight[: parameters.cleaning.fitted_sources]
        fitted_key, used_key = tuple(fitted.tolist()), used.tobytes()
        cleaner = self.cleaner(used_key, fitted_key)
        deconvolver = deconvolver_of(field.camera, used_key, parameters.exclusion.min_coded_pixels)

        counts = variance = raw * used
        if self._flat_field is not None:
            counts, variance = counts * self._flat_field, counts * self._flat_field**2
        cleaned, amplitudes, amplitude_variances = cleaner.clean_and_measure(counts, variance)
        sky = deconvolver(cleaned, variance)
        if earth.clear_sky is not None:
            _occult(sky[0].ravel(), sky[1].ravel(), earth.clear_sky.ravel())

        sources = np.zeros((3, len(field.sources)))
        if field.sources:
            sources[0] = sky[0][field.nearest_pixels] / field.sky_gains
            sources[1] = sky[1][field.nearest_pixels] / field.sky_gains**2
            sources[0, fitted], sources[1, fitted] = amplitudes, amplitude_variances
            sources[2] = exposure_s * (sources[1] > 0)
        frame = Frame(
            counts, cleaned, used, earth.clear_sky, exposure_s, fitted_key, cleaner, deconvolver
        )
        return Stack(sky, sources, exposure_s, (frame,))


@njit(cache=True)
def _occult(counts: Singles, variance: Singles, clear: Flags) -> None:
    for pixel in range(len(clear)):
        counts[pixel] *= np.float32(clear[pixel])
        variance[pixel] *= np.float32(clear[pixel])
