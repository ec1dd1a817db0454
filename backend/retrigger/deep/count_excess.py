"""The rise in the weighted count rate, which is a second measurement of a burst.

It picks the short windows that are worth an image, and it adds to the rank of a source for as
long as the background can be predicted from the counts before and after. It is measured in the
counts that `flicker` has made steady. Their photon noise is that of the counts as they came.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from retrigger.arrays import Flags, Floats, Integers
from retrigger.compiled import njit
from retrigger.deep.profiles import SEED_MIDDLE_BIN
from retrigger.deep.scene import Scene
from retrigger.deep.ticks import CYCLE_TICKS, TICK_S

LONGEST_PREDICTED_S = 82.0
SCALES = 11
"""Windows of 10 ms x 2^n, up to 10.24 s, overlapping by half."""

# The whole detector, its halves and its quadrants: a source far off axis lights only a part.
_ZONES = np.array(
    [[1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1], *np.eye(4)], dtype=float
)
# Noise then asks for about as many images at each scale.
_THRESHOLDS = np.linspace(4.2, 2.7, SCALES)
# A clear excess is imaged in a few more windows: its best for counts may not be its best image.
_CLEAR_MARGIN = 1.0
_MORE_IMAGES = 5
_MAX_EXCESSES_PER_CYCLE = 24

# A burst this loud is found in its own window, and needs no help in one several times as long.
_SPIKE_SNR, _SPIKE_LENGTHS = 6.0, 4
# Over longer than this, the Earth's shade bends the count rate by more than its noise.
_STRAIGHT_S = 30.0
# A bright source that rises or sets makes a step. Only a short window can be predicted beside it.
_BESIDE_STEP_TICKS, _STEP_REACH_TICKS = 400, 3000
# Photon noise seldom takes any of the profiles lower.
_DEEPEST_DIP = 3.2

_MEDIAN_BIN_TICKS, _MEDIAN_REACH_BINS = 256, 40
_SIDE_BINS = 12
# The bins of the quick S/N: two on each side of the window, beyond a guard.
_SIDES, _INSIDE = np.array([1, 1, 0, 0, 0, 1, 1]), 3

_FLICKER_MIN_BINS, _FLICKER_REACH_BINS, _FLICKER_MIN_TICKS = 36, 60, 64
# Flicker comes in spells, so it is taken as more than it measures.
_FLICKER_MARGIN = 2.0


def _prediction_kernel() -> Floats:
    """A bin less the parabola through the second to sixth bins on each side."""
    offsets = np.arange(-6, 7)
    is_side = np.abs(offsets) > 1
    kernel = 1.0 * (offsets == 0)
    kernel[is_side] = -np.linalg.pinv(np.vander(offsets[is_side], 3))[-1]
    return kernel


_PREDICTION = _prediction_kernel()


class Excess(NamedTuple):
    """A window in which the count rate stands out."""

    first: int
    stop: int
    template: int
    snr: float


def find_excesses(scene: Scene, lowered_by: float = 0.0) -> list[Excess]:
    """In time order. `lowered_by` is taken off the thresholds."""
    photons, weights = scene.photons, scene.weights
    exposure_before_s = photons.exposure_s(0, np.arange(photons.ticks + 1))
    thresholds = _THRESHOLDS - lowered_by
    flicker, rates = scene.flicker, _running_rates(scene, scene.counts_before)
    kept = [[flicker.kept_in_window(2 << n, zone) for zone in _ZONES] for n in range(SCALES)]
    rows = _scan(
        flicker.steady_before,
        exposure_before_s,
        _running_rates(scene, flicker.steady_before) if flicker.varies else rates,
        rates / weights.mean[:, None],
        np.array(kept),
        weights.mean_cube,
        thresholds,
    )
    rows = rows[np.argsort(-rows[:, _MARGIN], kind="stable")]
    chosen = rows[_thin_out(rows, len(photons.cycle_edges))]
    return sorted(Excess(int(a), int(b), int(k), snr) for a, b, k, snr, _ in chosen.tolist())


class Spikes:
    """Loud, short excesses. A glitch's counts must not speak for a long window that holds it."""

    def __init__(self, scene: Scene, excesses: Sequence[Excess]) -> None:
        loud = [each for each in excesses if each.snr > _SPIKE_SNR]
        is_taken, windows = np.zeros(scene.photons.ticks, dtype=bool), []
        for first, stop, _, _ in sorted(loud, key=lambda each: -each.snr):
            if not is_taken[first:stop].any():
                is_taken[first:stop] = True
                windows.append((first, stop))
        firsts, stops = np.array(windows, dtype=np.int64).reshape(-1, 2).T
        self._middles, self._lengths = (firsts + stops) // 2, stops - firsts
        steady_before = scene.flicker.steady_before
        self._counts = steady_before[stops] - steady_before[firsts]
        if windows:
            rates = _running_rates(scene, steady_before)[self._middles // _MEDIAN_BIN_TICKS]
            self._counts -= rates * scene.photons.exposure_s(firsts, stops)[:, None, None]

    def counts_before(self, ticks: Integers, length: int) -> Floats:
        """By template and quadrant, in the spikes that are far shorter than `length`."""
        is_short = _SPIKE_LENGTHS * self._lengths <= length
        is_counted = is_short & (self._middles < ticks[:, None])
        return np.einsum("ts,skq->tkq", is_counted, self._counts)


def excess_over_sides(scene: Scene, spikes: Spikes, first: int, stop: int, template: int) -> float:
    """A quick S/N for a window's counts, against as much time on each side. NaN if it has none."""
    length, photons = stop - first, scene.photons
    reach = min(first, photons.ticks - stop, 2 * length + length // 2)
    if reach < length or not _is_predictable(scene, (first + stop) // 2, length):
        return np.nan
    guard = length // 2
    steps = np.array([0, guard, (guard + reach) // 2, reach])
    edges = np.concatenate([first - steps[::-1], stop + steps])
    exposure_s = np.diff(photons.exposure_s(0, edges))
    side_counts = np.diff(scene.counts_before[edges, template].sum(axis=1)) @ _SIDES
    if min(exposure_s[:2].sum(), exposure_s[_INSIDE], exposure_s[-2:].sum(), side_counts) <= 0:
        return np.nan
    share = exposure_s[_INSIDE] / (exposure_s @ _SIDES)
    variance = side_counts * share * (1 + share) / scene.weights.mean[template]
    if scene.flicker.varies:
        variance *= scene.flicker.kept_in_window(length, _ZONES[0])[template]
    steady_before = scene.flicker.steady_before[edges] - spikes.counts_before(edges, length)
    counts = np.diff(steady_before[:, template].sum(axis=1))
    expected = share * (counts @ _SIDES)
    if length * TICK_S > _STRAIGHT_S and exposure_s.all():
        rates = counts / exposure_s
        far, near = (rates[:2] + rates[:-3:-1]) / 2
        near_square, far_square = (length + steps[1:-1] + steps[2:]) ** 2
        on_parabola = near + (near - far) * near_square / (far_square - near_square)
        expected = max(expected, on_parabola * exposure_s[_INSIDE])
    return float((counts[_INSIDE] - expected) / np.sqrt(variance))


def _is_predictable(scene: Scene, middle: int, length: int) -> bool:
    if length <= _BESIDE_STEP_TICKS:
        return True
    reach = length + _STEP_REACH_TICKS
    is_near_step = scene.bright_source_crosses_limb(middle - reach, middle + reach)
    return length * TICK_S <= LONGEST_PREDICTED_S and not is_near_step


def unsteadiness(
    scene: Scene, length: int, quadrant_weights: Floats, around: int | None = None
) -> Floats:
    """By template: the variance of predictions for windows this long, over the photon noise.

    Flicker that is too weak or too fast to be taken out makes it large. It is measured by
    predicting many windows from their neighbours: the nearest to the tick `around`, which is left
    out, or all of the segment's.
    """
    photons = scene.photons
    step = max(min(length, photons.ticks // _FLICKER_MIN_BINS), _FLICKER_MIN_TICKS)
    middle, reach = (0, photons.ticks // step) if around is None else (around, _FLICKER_REACH_BINS)
    edges = middle + step * np.arange(-reach, reach + 2) - (0 if around is None else step // 2)
    edges = edges[(edges >= 0) & (edges <= photons.ticks)]
    counts = np.diff(scene.counts_before[edges], axis=0)
    is_whole = photons.exposure_s(edges[:-1], edges[1:]) > 0.999 * step * TICK_S
    if np.count_nonzero(is_whole) < len(_PREDICTION) + 4 or not counts.any():
        return np.ones(counts.shape[1])
    sums = np.diff(scene.flicker.steady_before[edges], axis=0) @ quadrant_weights
    variances = counts @ quadrant_weights**2 / scene.weights.mean
    variances *= scene.flicker.kept_in_window(step, quadrant_weights)
    is_quiet = is_whole & ~_holds_burst(sums, variances)
    if around is not None:
        is_quiet &= (edges[1:] < around - 0.6 * length) | (edges[:-1] > around + length)
    bins, reach = np.arange(len(sums)), len(_PREDICTION) // 2
    if np.count_nonzero(is_quiet[reach:-reach]) < 4:
        return np.ones(counts.shape[1])
    sums = np.column_stack([np.interp(bins, bins[is_quiet], each[is_quiet]) for each in sums.T])
    errors = sliding_window_view(sums, len(_PREDICTION), axis=0) @ _PREDICTION
    noise = np.maximum(variances[reach:-reach] * (_PREDICTION @ _PREDICTION), 1e-30)
    squares = (errors**2 / noise)[is_quiet[reach:-reach]]
    # Fainter bursts count as no more than three deviations. A square's median is 0.455.
    squares = np.minimum(squares, 9 * np.maximum(np.median(squares, axis=0) / 0.455, 1))
    beyond_chance = squares.mean(axis=0) - 1 - 1.5 * np.sqrt(2 / len(squares))
    return 1 + _FLICKER_MARGIN * np.maximum(beyond_chance, 0) * max(length / step, 1)


def _holds_burst(sums: Floats, variances: Floats) -> Flags:
    """The bins that rise above their neighbours by far more than others do, and the next ones."""
    padded = np.concatenate([sums[8:0:-1], sums, sums[-2:-10:-1]])
    medians = np.sort(sliding_window_view(padded, 17, axis=0))[..., 8]
    rises = (sums - medians) / np.sqrt(np.maximum(variances, 1))
    is_high = np.any(rises > 3.3 * np.maximum(1.5 * np.median(np.abs(rises), axis=0), 1), axis=1)
    return np.convolve(is_high, [1, 1, 1], "same") > 0


class ExcessOfProfiles(NamedTuple):
    """For each profile and template."""

    snr: Floats
    noise: Floats
    """The weighted counts of a burst that would give an S/N of 1."""


def measure_excess(
    scene: Scene,
    spikes: Spikes,
    edges: Integers,
    profiles: Floats,
    quadrant_weights: Floats,
    duration_s: float,
) -> ExcessOfProfiles | None:
    """Of profiles over the bins between `edges`, against a polynomial through the time around.

    None where that cannot be fitted. Scatter beyond the photon noise, as from a source that
    flickers, counts as noise.
    """
    photons, weights = scene.photons, scene.weights
    length, middle = round(duration_s / TICK_S), int(edges[SEED_MIDDLE_BIN])
    side_s = min(max(12 * duration_s, 6.0), 120.0)
    steps = np.arange(_SIDE_BINS + 1) * round(side_s / TICK_S / _SIDE_BINS)
    sides = np.clip([edges[0] - steps[::-1], edges[-1] + steps], 0, photons.ticks)
    first, stop = sides[:, :-1].ravel(), sides[:, 1:].ravel()
    exposure_s = photons.exposure_s(first, stop)
    is_exposed = exposure_s > 0.1
    first, stop, exposure_s = first[is_exposed], stop[is_exposed], exposure_s[is_exposed]
    counts = scene.counts_before[stop] - scene.counts_before[first]
    if (
        len(first) < _SIDE_BINS // 2
        or not counts.any()
        or not _is_predictable(scene, middle, length)
    ):
        return None

    def terms(first: Integers, stop: Integers) -> Floats:
        phase = (first + stop - edges[0] - edges[-1]) / (2 * steps[-1])
        powers = np.vander(phase, 3 if side_s > 25 else 2)
        return powers * photons.exposure_s(first, stop)[:, None]

    photons_per_s = counts.sum(axis=0) / exposure_s.sum() / weights.mean[:, None]
    variance_per_s = np.maximum(photons_per_s @ quadrant_weights**2, 1e-30)
    scale = np.sqrt(exposure_s)[:, None]
    flicker, steady_before = scene.flicker, scene.flicker.steady_before
    values = (steady_before[stop] - steady_before[first]) @ quadrant_weights / scale
    left_per_s = variance_per_s * flicker.kept_in_window(int(steps[1]), quadrant_weights)
    coefficients, covariance, scatter = _fit_sides(terms(first, stop) / scale, values, left_per_s)
    scatter = np.maximum(scatter, unsteadiness(scene, length, quadrant_weights, middle))

    inside = np.diff(steady_before[edges] - spikes.counts_before(edges, length), axis=0)
    inside = inside @ quadrant_weights
    predictors = profiles @ terms(edges[:-1], edges[1:])
    bins_s = photons.exposure_s(edges[:-1], edges[1:])
    own_s = np.maximum(profiles**2 @ bins_s, 1e-9)
    predicted_s = np.sum((predictors @ covariance) * predictors, axis=1)
    noise = np.sqrt(np.outer(own_s + predicted_s, variance_per_s * scatter))
    kept = flicker.kept(profiles, float(np.diff(edges).max() * TICK_S), quadrant_weights)
    snr = (profiles @ inside - predictors @ coefficients) / (noise * np.sqrt(kept))
    # No burst makes a dip. A deep one shows that the prediction has failed, as when a source sets.
    failure = np.maximum(-snr.min(axis=0) / _DEEPEST_DIP, 1) ** 2
    snr, noise = snr / failure, noise * failure
    cubes = np.outer(profiles**3 @ bins_s, photons_per_s @ quadrant_weights**3 * weights.mean_cube)
    skewness = np.maximum(cubes / np.outer(own_s, variance_per_s) ** 1.5, 1e-4)
    return ExcessOfProfiles(_as_gaussian(snr, skewness), noise / np.sqrt(kept))


def _fit_sides(
    design: Floats, values: Floats, variance_per_s: Floats
) -> tuple[Floats, Floats, Floats]:
    """Least squares without the bins that hold another burst; and the excess scatter."""
    kept = np.ones(len(design), dtype=bool)
    for _ in range(_SIDE_BINS // 3):
        covariance = np.linalg.pinv(design[kept].T @ design[kept], hermitian=True)
        coefficients = covariance @ design[kept].T @ values[kept]
        residuals = (values - design @ coefficients)[kept] / np.sqrt(variance_per_s)
        highest = residuals.max(axis=1)
        if highest.max() < 4 * max(1, 1.5 * np.median(np.abs(residuals))) or kept.sum() < 7:
            break
        kept[np.flatnonzero(kept)[highest.argmax()]] = False
    freedom = len(residuals) - design.shape[1]
    scatter = np.sum(residuals**2, axis=0) / freedom / (1 + np.sqrt(2 / freedom))
    return coefficients, np.asarray(covariance, float), np.maximum(scatter, 1)


def _as_gaussian(snr: Floats, skewness: Floats) -> Floats:
    """The S/N that is as unlikely in Gaussian noise as this is in counts of that skewness."""
    rise = np.maximum(snr * skewness, 1e-4)
    corrected = np.sqrt(2 * ((1 + rise) * np.log1p(rise) - rise)) / skewness
    return np.where(snr * skewness > 1e-4, corrected, snr)


def _running_rates(scene: Scene, counts_before: Floats) -> Floats:
    """The median over 100 s about each bin of 1.28 s, as (bins, templates, quadrants)."""
    photons = scene.photons
    edges = np.append(np.arange(0, photons.ticks, _MEDIAN_BIN_TICKS), photons.ticks)
    exposure_s = photons.exposure_s(edges[:-1], edges[1:])
    exposed = np.flatnonzero(exposure_s >= 0.5 * exposure_s.max())
    counts = np.diff(counts_before[edges], axis=0)[exposed]
    rates = counts / np.maximum(exposure_s[exposed, None, None], 1e-9)
    reach = _MEDIAN_REACH_BINS
    padded = np.pad(rates, [(reach, reach), (0, 0), (0, 0)], mode="symmetric")
    medians = np.sort(sliding_window_view(padded, 2 * reach + 1, axis=0)[::4])[..., reach]
    nearest = np.interp(np.arange(len(exposure_s)), exposed[::4], np.arange(len(medians)))
    return medians[nearest.round().astype(int)]


_FIRST, _STOP, _TEMPLATE, _SNR, _MARGIN = range(5)


@njit(cache=True, fastmath=True)
def _scan(
    counts_before: Floats,
    exposure_before_s: Floats,
    rates: Floats,
    variance_rates: Floats,
    kept: Floats,
    mean_cube: Floats,
    thresholds: Floats,
) -> Floats:
    """A row for each window and template whose best zone is above the threshold.

    `kept` is the share of the variance that the steady counts have, by scale, zone and template.
    """
    ticks, rows = len(counts_before) - 1, []
    for scale in range(SCALES):
        step, threshold = 1 << scale, thresholds[scale]
        for first in range(0, max(ticks - step, 1), step):
            stop = min(first + 2 * step, ticks)
            exposure_s = exposure_before_s[stop] - exposure_before_s[first]
            now = (first + stop) // 2 // _MEDIAN_BIN_TICKS
            for template in range(rates.shape[1]):
                best = 0.0
                for zone in range(len(_ZONES)):
                    excess = variance = 0.0
                    for quadrant in range(4):
                        share = _ZONES[zone, quadrant]
                        excess += share * counts_before[stop, template, quadrant]
                        excess -= share * counts_before[first, template, quadrant]
                        excess -= share * rates[now, template, quadrant] * exposure_s
                        variance += share * variance_rates[now, template, quadrant] * exposure_s
                    variance *= kept[scale, zone, template]
                    if variance > 0 and excess * abs(excess) > threshold**2 * variance:
                        rise = excess * mean_cube[template] / variance
                        deviance = 2 * variance * ((1 + rise) * np.log1p(rise) - rise)
                        best = max(best, np.sqrt(deviance) / mean_cube[template])
                if best > threshold:
                    rows.append(
                        (float(first), float(stop), float(template), best, best - threshold)
                    )
    table = np.empty((len(rows), 5))
    for index, row in enumerate(rows):
        for column in range(5):
            table[index, column] = row[column]
    return table


@njit(cache=True)
def _thin_out(rows: Floats, cycles: int) -> Integers:
    """Of rows from the strongest down, those that no stronger one explains, and a few more."""
    leaders, followers = np.empty(len(rows), np.int64), np.zeros(len(rows), np.int64)
    per_cycle, chosen = np.zeros(cycles, np.int64), np.zeros(len(rows), np.bool_)
    count = 0
    for index, row in enumerate(rows):
        explained, leader = 0.0, -1
        for other in leaders[:count]:
            overlap = min(row[_STOP], rows[other, _STOP]) - max(row[_FIRST], rows[other, _FIRST])
            if overlap > 0:
                lengths = (row[_STOP] - row[_FIRST]) * (rows[other, _STOP] - rows[other, _FIRST])
                explained += rows[other, _SNR] * overlap / np.sqrt(lengths)
                leader = other if leader < 0 else leader
        cycle = int(row[_FIRST]) // CYCLE_TICKS
        if row[_MARGIN] > 1.3 * explained - 0.3 and per_cycle[cycle] < _MAX_EXCESSES_PER_CYCLE:
            leaders[count], chosen[index] = index, True
            count += 1
            per_cycle[cycle] += 1
        elif leader >= 0 and row[_MARGIN] > _CLEAR_MARGIN and followers[leader] < _MORE_IMAGES:
            chosen[index] = True
            followers[leader] += 1
    return np.flatnonzero(chosen)
