"""The sources that are fitted in a segment: every known one that matters, and those it reveals."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from retrigger.arrays import Flags, Floats
from retrigger.candidates.records import NO_SOURCE
from retrigger.deep.templates import Weights, band_edges_kev
from retrigger.imaging.known_sources import ASSUMED_FLUX_MCRAB
from retrigger.instrument.camera import Camera
from retrigger.instrument.catalogue import CRAB_PHOTON_INDEX, Catalogue, Source
from retrigger.instrument.model import Instrument
from retrigger.instrument.response import on_axis_rate_per_mcrab
from retrigger.parameters.model import Flares

MAX_FITTED = 150
"""Each takes about ten of the sky's pixels out of the search for new sources."""

BRIGHT_SNR = 40.0
"""Above this, an error of a twentieth of a pixel in a shadow's place would leave a peak."""

# Low, since a source may be several times brighter than its entry says.
_MIN_EXPECTED_SNR = 0.7
# Closer than this, one source's counts may be given to the other.
_CONFUSION_PIXELS = 1.5


@dataclass(frozen=True, eq=False)
class FittedSource:
    """A source whose shadow is fitted, with an amplitude of its own, in every window."""

    direction: Floats
    index: int
    """In the catalogue; `NO_SOURCE` for one that the search itself found."""
    levels: Floats
    """The weighted counts a second, on axis and by template, above which it is a transient."""
    is_bright: bool
    """Then the slopes of its shadow are fitted too, which absorbs jitter and misalignment."""

    @property
    def is_known(self) -> bool:
        return self.index != NO_SOURCE


def known_sources(
    camera: Camera,
    catalogue: Catalogue,
    flares: Flares,
    weights: Weights,
    attitudes: Floats,
    in_sight: Flags,
    exposure_s: float,
    counts_per_pixel: float,
) -> list[FittedSource]:
    """Those that could show in the sum of a segment, the brightest first.

    `attitudes` are some axes that the camera takes, and `counts_per_pixel` is its background.
    """
    instrument, directions = camera.instrument, catalogue.directions
    in_camera = np.einsum("aij,sj->asi", attitudes, directions)
    coded_pixels = camera.coded_fraction(in_camera) * instrument.detector.present.sum()
    # A shadow's pixels differ from their mean by about 0.43 of a fully lit one.
    gains = 0.43 * np.max(camera.pixel_share(in_camera) * np.sqrt(coded_pixels), axis=0)
    indices = np.flatnonzero((gains > 0) & in_sight)
    sources = [catalogue.sources[index] for index in indices]
    if not sources:
        return []

    per_mcrab = np.array([_band_rates(instrument, each.photon_index) for each in sources])
    per_mcrab = per_mcrab @ weights.table.T
    flux_mcrab = [ASSUMED_FLUX_MCRAB if s.flux_mcrab is None else s.flux_mcrab for s in sources]
    snr = per_mcrab.max(axis=1) * flux_mcrab * gains[indices] * exposure_s
    snr /= np.sqrt(max(counts_per_pixel, 1))

    # Spectra are rough, so no level is set below that of a Crab-like source.
    as_crab = weights.table @ _band_rates(instrument, CRAB_PHOTON_INDEX)
    levels_mcrab = np.array([_flare_level_mcrab(source, flares) for source in sources])
    levels = np.maximum(per_mcrab, as_crab) * levels_mcrab[:, None]
    near_cosine = np.cos(np.radians(_CONFUSION_PIXELS * instrument.pixel_deg))
    fitted = []
    for row in np.argsort(-snr, kind="stable")[:MAX_FITTED]:
        if snr[row] > _MIN_EXPECTED_SNR:
            direction = directions[indices[row]]
            level = levels[directions[indices] @ direction > near_cosine].max(axis=0)
            is_bright = bool(snr[row] > BRIGHT_SNR)
            fitted.append(FittedSource(direction, int(indices[row]), level, is_bright))
    return fitted


def _flare_level_mcrab(source: Source, flares: Flares) -> float:
    """The replay's level. With no flux there is no telling a flare from the usual state."""
    never_mcrab = 1e12
    if not flares.enabled:
        return never_mcrab
    if source.flare_mcrab is not None:
        return source.flare_mcrab
    if source.flux_mcrab is None:
        return never_mcrab
    return max(flares.factor * source.flux_mcrab, flares.min_mcrab)


@lru_cache(maxsize=2048)
def _band_rates(instrument: Instrument, photon_index: float) -> Floats:
    bands_kev = pairwise(band_edges_kev(instrument).tolist())
    return np.array([on_axis_rate_per_mcrab(instrument, photon_index, *band) for band in bands_kev])
