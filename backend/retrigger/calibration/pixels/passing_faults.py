"""What went wrong for a while only: outages, showers, glitches and flickering pixels.

Such a part of the detector is set aside for that segment, so that it keeps the efficiency which
it has the rest of the time. Arrays are (segments, rows, columns), summed over the bands.
"""

import numpy as np

from retrigger.arrays import Flags, Floats, Singles
from retrigger.calibration.pixels.tiles import MODULE_PIXELS, Tiles, poisson_sigmas, ratio
from retrigger.imaging.pixel_health import find_hot
from retrigger.instrument.model import Detector
from retrigger.parameters.model import Pixels

SIGMA = 5.0
MODEL_TOLERANCE = 0.015
SECTOR_PIXELS = 20
UNSTABLE_SHARE = 0.1
"""A pixel that flares in this share of the segments, and in two at least, is excluded."""

_SILENT_SHARE, _SILENT_MIN_COUNTS = 0.05, 20
_DEFAULTS = Pixels()


def hot_pixels(counts: Singles, working: Flags) -> Flags:
    """Found with no model, since one such pixel would ruin the first fit."""
    limits = _DEFAULTS.hot_contrast, _DEFAULTS.hot_sigma
    return np.array([find_hot(image, working, *limits) for image in counts])


def silent_tiles(counts: Singles, used: Flags, detector: Detector) -> Flags:
    """Those that count next to nothing, also found with no model."""
    tiles = Tiles(detector)
    seen, pixels = tiles.sums(counts * used), tiles.sums(used)
    usual = np.quantile(ratio(seen, pixels), 0.9, axis=(1, 2), keepdims=True) * pixels
    return tiles.spread((seen < _SILENT_SHARE * usual) & (usual > _SILENT_MIN_COUNTS))


def flaring_pixels(counts: Singles, means: Singles, used: Flags) -> Flags:
    """Far above what the same pixel does in the other segments."""
    seen, expected = (np.sum(image * used, axis=0, dtype=float) for image in (counts, means))
    flaring = np.zeros_like(used)
    for number, (own_seen, own_expected) in enumerate(zip(counts, means, strict=True)):
        others_expected = np.maximum(expected - own_expected * used[number], 0)
        response = np.maximum(seen - own_seen * used[number] + 1, 1) / (others_expected + 1)
        # The other segments are noisy too, which matters when they are few.
        widening = np.sqrt(1 + own_expected / (others_expected + 1))
        flaring[number] = poisson_sigmas(own_seen, response * own_expected) > SIGMA * widening
    return flaring & used


def departing_tiles(counts: Singles, means: Singles, used: Flags, detector: Detector) -> Flags:
    """Modules and sectors that count more or less than they do in the median segment."""
    departing = np.zeros_like(used)
    for side_pixels in (MODULE_PIXELS, SECTOR_PIXELS):
        tiles = Tiles(detector, side_pixels)
        kept = used & ~departing
        seen, perfect = tiles.sums(counts * kept), tiles.sums(means * kept)
        response = np.ma.median(np.ma.array(ratio(seen, perfect), mask=perfect == 0), axis=0)
        expected: Floats = response.filled(1) * perfect
        widening = np.sqrt(1 + MODEL_TOLERANCE**2 * expected)
        departing |= tiles.spread(np.abs(poisson_sigmas(seen, expected)) > SIGMA * widening)
    return departing


def often(faulty: Flags) -> Flags:
    """The pixels that are faulty too often to be trusted in between."""
    return faulty.sum(axis=0) >= min(max(2, UNSTABLE_SHARE * len(faulty)), len(faulty))
