"""From each pixel's noisy response to its likeliest efficiency.

Dividing by the bare response would print the calibration's own Poisson noise on every image.
So a departure from 1 is kept only as far as the data show that pixels truly differ (empirical
Bayes, or a Wiener filter). Modules and the pixels within them are treated apart, and the bands
together, since much of a pixel's efficiency is common to all. A perfect detector gets 1.
"""

from typing import NamedTuple

import numpy as np

from retrigger.arrays import Flags, Floats
from retrigger.calibration.pixels.tiles import Tiles, poisson_sigmas, ratio, robust_std

OUTLIER_SIGMA = 4.5
"""A pixel this far from its module is not one of the crowd, and keeps its own response."""

_SIGNIFICANT_SIGMA = 4.0
_UNKNOWN_VARIANCE = 1e6
_MIN_LEVEL = 0.2


class Estimate(NamedTuple):
    """The efficiency as (bands, rows, columns), and a typical pixel's errors."""

    efficiency: Floats
    covariance: Floats
    """Between the bands."""


def estimate_efficiency(counts: Floats, means: Floats, apart: Flags, tiles: Tiles) -> Estimate:
    """From sums over time, which are 0 on unused pixels. Those `apart` keep their response."""
    response = ratio(counts, means, otherwise=1)
    apart = apart | np.array(
        [_outliers(*band, tiles) for band in zip(counts, means, apart, strict=True)]
    )
    ordinary = (means > 0) & ~apart

    tile_means = tiles.sums(means * ordinary)
    tile_response = ratio(tiles.sums(counts * ordinary), tile_means, otherwise=1)
    level = np.maximum(tile_response, _MIN_LEVEL) if means.mean() > 1 else np.ones_like(tile_means)
    tile_noise = ratio(level, tile_means, otherwise=_UNKNOWN_VARIANCE)
    by_tile, tile_covariance = _shrink(tile_response - 1, tile_noise)

    # A pixel is part of its own tile's mean, which takes a little of its noise.
    noise = ratio(tiles.spread(level), means * ordinary) - tiles.spread(tile_noise)
    is_measured = ordinary & (tiles.spread(tiles.sums(ordinary)) > 1) & (noise > 0)
    within = (response - tiles.spread(tile_response)) * is_measured
    by_pixel, pixel_covariance = _shrink(within, np.where(is_measured, noise, _UNKNOWN_VARIANCE))

    efficiency = np.where(apart, response, 1 + tiles.spread(by_tile) + by_pixel)
    return Estimate(np.maximum(efficiency, 0), tile_covariance + pixel_covariance)


def _outliers(counts: Floats, means: Floats, apart: Flags, tiles: Tiles) -> Flags:
    used = (means > 0) & ~apart
    level = np.nan_to_num(tiles.quantiles(ratio(counts, means), used, 0.5))
    sigmas = poisson_sigmas(counts, level * means)
    return used & (np.abs(sigmas) > OUTLIER_SIGMA * max(robust_std(sigmas[used]), 1))


def _shrink(departures: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """The likeliest true departures, given their noise variance, and the covariance left."""
    bands = len(departures)
    values, noise = departures.reshape(bands, -1).T, noise.reshape(bands, -1).T
    typical = np.array([_typical(variances) for variances in noise.T])
    true_covariance = _true_covariance(values, noise, typical)
    total = true_covariance + noise[:, :, None] * np.eye(bands)
    likeliest = np.linalg.solve(total, values[:, :, None])[:, :, 0] @ true_covariance
    learnt = true_covariance @ np.linalg.solve(true_covariance + np.diag(typical), true_covariance)
    return likeliest.T.reshape(departures.shape), true_covariance - learnt


def _typical(variances: Floats) -> float:
    known = variances[variances < _UNKNOWN_VARIANCE]
    return float(np.median(known)) if known.size else _UNKNOWN_VARIANCE


def _true_covariance(values: Floats, noise: Floats, typical: Floats) -> Floats:
    """The observed covariance less the noise's, keeping only what is significant."""
    is_sound = (noise < np.minimum(3 * typical, _UNKNOWN_VARIANCE)).astype(float)
    scaled = values * is_sound / np.sqrt(typical)
    pairs = np.maximum(is_sound.T @ is_sound, 1)
    excess = (scaled.T @ scaled - np.diag((noise * is_sound).sum(axis=0) / typical)) / pairs
    strengths, directions = np.linalg.eigh(excess)
    strengths[strengths < _SIGNIFICANT_SIGMA * np.sqrt(2 / pairs.max())] = 0
    return (directions * strengths) @ directions.T * np.sqrt(np.outer(typical, typical))
