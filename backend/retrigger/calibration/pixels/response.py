"""The detector's response, measured on some segments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from retrigger.arrays import Flags, Floats, Singles
from retrigger.calibration.pixels import passing_faults
from retrigger.calibration.pixels.expectation import Expectation, Fit, Position
from retrigger.calibration.pixels.segments import Segment, soft_limit_kev
from retrigger.calibration.pixels.shrinkage import Estimate, estimate_efficiency
from retrigger.calibration.pixels.soft_noise import find_soft_noise
from retrigger.calibration.pixels.tiles import Tiles, ratio
from retrigger.calibration.pixels.unlisted_sources import SourceFinder
from retrigger.errors import RetriggerError
from retrigger.imaging.pixel_health import configured_pixels, find_dead
from retrigger.parameters.model import Pixels, Strip
from retrigger.search.replay import Search

CROWDED_SHARE = 0.3
"""A field is crowded when point sources give more of its counts than this."""

_MIN_QUIET_SHARE = 0.25
_SCREENING_ROUNDS = (2, 8)  # the fewest and the most
_FINAL_ROUNDS = 4
_CALM_SHARE = 0.97
_MIN_USED_SHARE = 0.5  # of a segment's pixels, or its fit is not trusted at all


@dataclass(frozen=True)
class Response:
    """What the segments show. Images with three axes are (bands, rows, columns)."""

    bands: tuple[Strip, ...]
    counts: Floats
    means: Floats
    """What a perfect detector would have counted in the same time."""
    background_counts: Floats
    """Of `means` in each band, those that are not from point sources."""
    estimate: Estimate
    noise: Floats
    """Electronic noise, as a share of `means`."""
    working: Flags
    """Neither absent, excluded beforehand, dead nor hot."""
    dead: Flags
    hot: Flags
    live_s: float
    crowded_s: float
    """Of `live_s`, in crowded fields."""
    skipped_s: float
    """Besides `live_s`, in crowded fields that were not needed."""
    set_aside_share: float
    """Of the working pixels' time, for passing faults."""
    known_sources: int
    unlisted_sources: list[tuple[list[Segment], Position]]
    troubled: set[Segment]
    """Those in which much of the detector had a passing fault, or that were skipped."""


def measure_response(
    search: Search,
    bands: tuple[Strip, ...],
    segments: Sequence[Segment],
    progress: Callable[[float], None],
) -> Response:
    instrument = search.observation.instrument
    tiles = Tiles(instrument.detector)
    is_soft = np.array([band.e_max_kev <= soft_limit_kev(instrument) for band in bands])
    counts = np.array([segment.counts for segment in segments])
    totals = counts.sum(axis=1)
    perfect, no_pixel = np.ones(counts.shape[1:]), np.zeros(counts.shape[1:], dtype=bool)

    # Faults that need no model come first.
    working, _ = configured_pixels(instrument.detector, search.parameters.pixels)
    dead = find_dead(totals.sum(axis=0), working, Pixels().dead_fraction)
    flaring = passing_faults.hot_pixels(totals, working & ~dead)
    hot = passing_faults.often(flaring)
    working &= ~dead & ~hot
    _refuse_if_few(working, instrument.detector.present)
    sound = working & ~flaring
    sound &= ~passing_faults.silent_tiles(totals, sound, instrument.detector)

    # A burst can look like a fault, and a fault like a source, so each is judged again
    # once the other is known.
    expectation = Expectation(search, segments)
    finder = SourceFinder(expectation, working, is_soft)
    used = sound
    for done in range(1, _SCREENING_ROUNDS[1] + 1):
        progress(0.7 * (1 - 1 / done))
        means, _, source_shares = expectation.fit(perfect, _where_enough(used, sound, sound))
        mean_totals = means.sum(axis=1)
        steady = sound & ~passing_faults.departing_tiles(
            totals, mean_totals, sound, instrument.detector
        )
        mildly_flaring = passing_faults.flaring_pixels(totals, mean_totals, steady)
        used = steady & ~mildly_flaring
        estimate = estimate_efficiency(_summed(counts, used), _summed(means, used), no_pixel, tiles)
        found_more = finder.search(counts, means, estimate.efficiency, sound)
        if not found_more and done >= _SCREENING_ROUNDS[0]:
            break
    hot |= passing_faults.often(flaring | mildly_flaring)
    working &= ~hot
    used = _where_enough(used, sound, otherwise=np.array(False)) & working
    used_shares = used[:, working].mean(axis=1)

    # Many bright shadows hide the flaws that resemble them, so quieter fields go first.
    live_s = np.array([segment.live_s for segment in segments])
    is_crowded = source_shares > CROWDED_SHARE
    is_kept = ~is_crowded | (live_s[~is_crowded].sum() < _MIN_QUIET_SHARE * live_s.sum())
    used[~is_kept] = False
    _refuse_if_few(np.asarray(used.any(axis=0)), instrument.detector.present)

    # Each fit sees the flaws better, and so leaves less of them in the sources' amplitudes.
    seen = _summed(counts, used)
    efficiency, noise = perfect, np.zeros(perfect.shape)
    for done in range(_FINAL_ROUNDS):
        progress(0.7 + 0.3 * done / _FINAL_ROUNDS)
        fit = expectation.fit(efficiency, used)
        expected = _summed(fit.means, used)
        estimate = estimate_efficiency(seen, expected, noise > 0, tiles)
        efficiency = estimate.efficiency
        if done == _FINAL_ROUNDS - 2 and is_soft.any() and not is_soft.all():
            softness = _softness(seen, expected, fit, efficiency, is_soft)
            soft_means = expected[is_soft].sum(axis=0)
            noise[is_soft] = find_soft_noise(soft_means, softness, expectation.cosmic_shape, tiles)

    return Response(
        bands=bands,
        counts=seen,
        means=expected,
        background_counts=fit.background.sum(axis=(1, 2)),
        estimate=estimate,
        noise=noise,
        working=working,
        dead=dead,
        hot=hot,
        live_s=float(live_s[is_kept].sum()),
        crowded_s=float(live_s[is_crowded & is_kept].sum()),
        skipped_s=float(live_s[~is_kept].sum()),
        set_aside_share=1 - float(np.average(used_shares, weights=live_s)),
        known_sources=len(expectation.known_sources),
        unlisted_sources=[([segments[n] for n in numbers], at) for numbers, at in finder.found],
        troubled={s for s, share in zip(segments, used_shares, strict=True) if share < _CALM_SHARE}
        | {s for s, kept in zip(segments, is_kept, strict=True) if not kept},
    )


def _summed(images: Singles, used: Flags) -> Floats:
    return np.sum(images, axis=0, dtype=float, where=used[:, None])


def _where_enough(used: Flags, sound: Flags, otherwise: Flags) -> Flags:
    is_enough = used.sum(axis=(1, 2)) >= _MIN_USED_SHARE * sound.sum(axis=(1, 2))
    return np.where(is_enough[:, None, None], used, otherwise)


def _softness(
    counts: Floats, means: Floats, fit: Fit, efficiency: Floats, is_soft: Flags
) -> Floats:
    """The soft background over the hard one, as each pixel counts them. Sources are taken out."""
    soft_response = ratio(counts[is_soft].sum(axis=0), means[is_soft].sum(axis=0))
    hard = (efficiency * fit.background)[~is_soft].sum(axis=0)
    return ratio(soft_response * fit.background[is_soft].sum(axis=0), hard)


def _refuse_if_few(usable: Flags, present: Flags) -> None:
    if usable.sum() < present.sum() / 4:
        raise RetriggerError(
            f"Only {usable.sum():,} of the {present.sum():,} pixels count steadily in these data, "
            "which is too few to calibrate. Choose dumps in which the detector was working."
        )
