"""The error of a position fitted on the ground, which is below that of one found on board."""

import math

from retrigger.instrument.camera import Camera

# From the Fisher information in the edges of mask cells 2.5 pixels wide: one pixel over the
# matched S/N, of which the nearest sky pixel holds about 92%.
_ERROR_PIXELS_AT_UNIT_SNR = 1.0
_NEAREST_PIXEL_SHARE = 0.92
_CELL_PIXELS = 2.5
_SIGMAS_FOR_90_PERCENT = math.sqrt(-2 * math.log(0.1))

# A peak is the best of many positions, windows and bands, so noise has added about this much to
# the square of its S/N. That part places nothing. Fitted to simulated bursts near the threshold.
_SQUARE_FROM_NOISE = 13.0
_LEAST_SNR = 2.0
# The deep search's positions come this near the limit above, at any S/N. Fitted to simulations.
_DEEP_SHARE_OF_LIMIT = 0.95


def r90_arcmin(camera: Camera, sky_row: float, sky_column: float, snr: float) -> float:
    """The radius of the 90% circle, with the systematic error. `snr` is that of a sky pixel."""
    return _radius_arcmin(camera, sky_row, sky_column, _own_snr(snr) / _NEAREST_PIXEL_SHARE)


def deep_r90_arcmin(camera: Camera, sky_row: float, sky_column: float, snr: float) -> float:
    """The same for an S/N that was measured at the fitted position."""
    return _radius_arcmin(camera, sky_row, sky_column, _own_snr(snr) * _DEEP_SHARE_OF_LIMIT)


def _own_snr(snr: float) -> float:
    return math.sqrt(max(max(snr, 0) ** 2 - _SQUARE_FROM_NOISE, _LEAST_SNR**2))


def _radius_arcmin(camera: Camera, sky_row: float, sky_column: float, snr: float) -> float:
    instrument = camera.instrument
    cell_pixels = instrument.mask.cell_mm / instrument.detector.pitch_mm
    error_pixels = _ERROR_PIXELS_AT_UNIT_SNR * math.sqrt(cell_pixels / _CELL_PIXELS) / snr
    # Off axis a sky pixel shrinks by the cosine across the radius, and by its square along it.
    cosine = float(camera.direction(sky_row, sky_column)[0])
    pixel_arcmin = 60 * instrument.pixel_deg * math.sqrt((cosine**2 + cosine**4) / 2)
    statistical_arcmin = _SIGMAS_FOR_90_PERCENT * error_pixels * pixel_arcmin
    return math.hypot(statistical_arcmin, instrument.r90_systematic_arcmin)
