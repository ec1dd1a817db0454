"""The significance, and the flux or its upper limit, of a place in one image."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from retrigger.arrays import Flags, Floats
from retrigger.candidates.error_circle import r90_arcmin
from retrigger.instrument.catalogue import CRAB_PHOTON_INDEX
from retrigger.instrument.frames import Attitude
from retrigger.instrument.response import CRAB_PHOTONS_AT_1_KEV, on_axis_rate_per_mcrab
from retrigger.instrument.sky import unit_vector
from retrigger.search.views import View

SIGMAS = 3.0
"""Of a detection, once the trials are counted, and of an upper limit."""
LIMIT_QUANTILE = 0.9
_LIMIT_SAMPLES = 24
_SAME_PEAK_PIXELS = 2.0
_ERG_PER_KEV = 1.602177e-9


@dataclass(frozen=True)
class Region:
    """A circle on the sky."""

    ra_deg: float
    dec_deg: float
    radius_deg: float = 0.0

    def sample(self, count: int) -> Floats:
        """ICRS directions spread evenly over the circle, along a golden-angle spiral."""
        steps = np.arange(count) + 0.5
        cosine = 1 - (1 - np.cos(np.radians(self.radius_deg))) * steps / count
        sine, turn = np.sqrt(1 - cosine**2), steps * np.pi * (3 - np.sqrt(5))
        around_x = np.column_stack([cosine, sine * np.cos(turn), sine * np.sin(turn)])
        return Attitude(self.ra_deg, self.dec_deg, 0).to_icrs(around_x)


@dataclass(frozen=True)
class StripResult:
    """A detection, or an upper limit, in one strip."""

    strip: int
    label: str
    ra_deg: float
    dec_deg: float
    """Of the highest S/N in the region."""
    r90_arcmin: float | None
    """If a source is detected."""
    snr: float
    snr_std: float
    trials: int
    chance: float
    """That noise gives so high an S/N in any of the trials."""
    detected: bool
    confused: bool
    rate: float
    """On-axis counts per second if detected, and otherwise their upper limit."""
    rate_error: float | None
    flux_mcrab: float | None
    flux_erg_cm2_s: float | None
    """The same, for a spectrum like the Crab's. None for a strip with no effective area."""


def search_strip(view: View, strip: int, region: Region | None, strips: int) -> StripResult | None:
    """None if nothing can be measured in the region."""
    rows, columns = np.nonzero(view.searched & _inside(view, region))
    if len(rows) > 1:
        top = np.argmax(view.snr[rows, columns])
        place = _place(view, rows[top], columns[top])
        chosen = np.unique(np.linspace(0, len(rows) - 1, _LIMIT_SAMPLES).astype(int)).tolist()
        samples = [_place(view, rows[index], columns[index]) for index in chosen]
    elif region:
        place = region.ra_deg, region.dec_deg
        samples = [place]
    else:
        return None
    if not (found := view.measure(*place)):
        return None
    snr = float(view.snr[rows[top], columns[top]]) if len(rows) > 1 else found.snr
    std, trials = max(float(np.nan_to_num(view.statistics.snr_std)), 1), strips * max(len(rows), 1)
    chance = float(-np.expm1(trials * log_ndtr(snr / std)))
    brightest = place
    significant, confused = chance < ndtr(-SIGMAS), False
    if significant:
        pixel = _pixel(view, place)
        peaks = view.peaks()
        own = [
            p for p in peaks if np.hypot(*(pixel - (p.sky_row, p.sky_column))) < _SAME_PEAK_PIXELS
        ]
        if own and len(rows) > 1:
            place, snr = _place(view, own[0].sky_row, own[0].sky_column), float(own[0].snr)
        confused = not own and _is_echo(view, pixel, snr, [peak.snr for peak in peaks])
    detected = bool(significant and not confused)
    row, column = _pixel(view, place)
    r90 = r90_arcmin(view.camera, row, column, snr) if detected else None
    if detected:
        rate, error = _rate(view, place) or _rate(view, brightest) or (0.0, 0.0)
    else:
        limits = [limit for sample in samples if (limit := _limit(view, sample, std))]
        if not limits:
            return None
        rate, error = float(np.quantile(limits, LIMIT_QUANTILE)), None
    flux_mcrab, flux_erg_cm2_s = _fluxes(view, rate)
    return StripResult(
        strip=strip,
        label=view.strip.label,
        ra_deg=place[0],
        dec_deg=place[1],
        r90_arcmin=r90,
        snr=snr,
        snr_std=std,
        trials=trials,
        chance=chance,
        detected=detected,
        confused=confused,
        rate=rate,
        rate_error=error,
        flux_mcrab=flux_mcrab,
        flux_erg_cm2_s=flux_erg_cm2_s,
    )


def _inside(view: View, region: Region | None) -> Flags | bool:
    if region is None:
        return True
    centre = view.attitude.to_camera(unit_vector(region.ra_deg, region.dec_deg))
    cosine = np.tensordot(centre, view.camera.sky_directions, axes=1)
    return (cosine >= np.cos(np.radians(region.radius_deg))) & (region.radius_deg > 0)


def _is_echo(view: View, pixel: Floats, snr: float, peak_snrs: list[float]) -> bool:
    """The peak finder removes each source's whole pattern, so it would have kept a real one."""
    row, column = np.clip(np.rint(pixel).astype(int), 0, np.subtract(view.snr.shape, 1))
    return bool(view.searched[row, column] and snr > 6 and max(peak_snrs, default=0) > snr)


def _place(view: View, row: float, column: float) -> tuple[float, float]:
    ra_deg, dec_deg = view.ra_dec_deg(row, column)
    return float(ra_deg), float(dec_deg)


def _pixel(view: View, place: tuple[float, float]) -> Floats:
    return np.array(view.camera.sky_pixel(view.attitude.to_camera(unit_vector(*place))))


def _per_count(view: View, place: tuple[float, float], on_axis_per_count: float) -> float:
    pixel = np.rint(_pixel(view, place))
    visible_s = view.exposure_s * (1 - float(view.occulted_fraction[tuple(pixel.astype(int))]))
    return on_axis_per_count / visible_s


def _rate(view: View, place: tuple[float, float]) -> tuple[float, float] | None:
    if not (found := view.measure(*place)):
        return None
    scale = _per_count(view, place, found.on_axis_counts_per_count)
    return found.counts * scale, found.counts_error * scale


def _limit(view: View, place: tuple[float, float], std: float) -> float | None:
    """The source that would have given more than was seen, its own Poisson noise included."""
    if not (found := view.measure(*place)):
        return None
    seen = max(found.counts, 0)
    shift = SIGMAS**2 / 2 * found.variance_per_count
    own_variance = found.variance_per_count * (seen + shift / 2)
    counts = seen + shift + SIGMAS * np.sqrt((std * found.counts_error) ** 2 + own_variance)
    return float(counts) * _per_count(view, place, found.on_axis_counts_per_count)


def _fluxes(view: View, rate: float) -> tuple[float | None, float | None]:
    instrument = view.camera.instrument
    low = max(view.strip.e_min_kev, instrument.effective_area[0][0])
    high = min(view.strip.e_max_kev, instrument.effective_area[-1][0])
    if low >= high:
        return None, None
    mcrab = rate / on_axis_rate_per_mcrab(instrument, CRAB_PHOTON_INDEX, low, high)
    power = 2 - CRAB_PHOTON_INDEX
    crab_kev = CRAB_PHOTONS_AT_1_KEV * (high**power - low**power) / power
    return mcrab, mcrab / 1000 * crab_kev * _ERG_PER_KEV
