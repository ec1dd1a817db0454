"""Duration, counts and hardness of an event, from its mask-weighted light curve."""

from dataclasses import dataclass

import numpy as np

from retrigger.arrays import Floats
from retrigger.parameters.model import Strip
from retrigger.vetting.light_curves.curves import LightCurve, SourcePhotons

_BINS = 256
_FINEST_BIN_S = 0.001
_RESOLVED_BINS = 16
_RESAMPLINGS = 400
_SIGNIFICANT = 3.0


@dataclass(frozen=True)
class Value:
    """A measurement with its standard error."""

    value: float
    error: float
    """One standard deviation."""


@dataclass(frozen=True)
class Measurements:
    """A transient's duration, counts and hardness."""

    tstart: float
    tstop: float
    """The interval of emission, over which the rest is measured."""
    truncated: bool
    """The emission runs into a gap or off the light curve, so the duration is a lower limit."""
    t90_s: Value | None
    t50_s: Value | None
    counts: Value
    """Detected, in the strip of the duration."""
    on_axis_counts: Value
    hardness: Value | None
    """(hard - soft) / (hard + soft), if their sum is significant."""
    strip: Strip
    soft: Strip
    hard: Strip


def hardness_bands(strips: list[Strip]) -> tuple[Strip, Strip]:
    """The range of the strips, cut where the hardest begins, or else at its geometric middle."""
    low, high = min(s.e_min_kev for s in strips), max(s.e_max_kev for s in strips)
    cut = max(s.e_min_kev for s in strips)
    if cut == low:
        cut = round(float(np.sqrt(max(low, high / 100) * high)), 3)
    return Strip(e_min_kev=low, e_max_kev=cut), Strip(e_min_kev=cut, e_max_kev=high)


def measure(
    photons: SourcePhotons,
    strip: Strip,
    strips: list[Strip],
    event: tuple[float, float],
    around: tuple[float, float],
) -> Measurements | None:
    """Measure the emission that overlaps `event`, looking no further than `around`."""
    soft, hard = hardness_bands(strips)
    bands = (strip, soft, hard)
    curve = photons.light_curve(bands, around[0], (around[1] - around[0]) / _BINS, _BINS)
    emission = _find_emission(curve, event)
    # A short burst caught by a long window is not resolved until the bins are made for it.
    while emission and emission.stop - emission.start < _RESOLVED_BINS:
        middle = curve.tstart + curve.bin_s * (emission.start + emission.stop) / 2
        bin_s = curve.bin_s / 4
        if bin_s < _FINEST_BIN_S:
            break
        finer = photons.light_curve(bands, middle - bin_s * _BINS / 2, bin_s, _BINS)
        if not (resolved := _find_emission(finer, event)):
            break
        curve, emission = finer, resolved
    chosen = emission or _bins_of(curve, event)
    counts, variance = curve.counts[:, chosen], curve.variance[:, chosen]
    if not variance[0].sum():
        return None
    share = curve.detected_share[chosen]
    t90_s, t50_s = _durations(counts[0], variance[0], curve.bin_s) if emission else (None, None)
    beside = np.pad(curve.exposure_s, 1)[chosen.start : chosen.stop + 2]
    return Measurements(
        tstart=float(curve.edges[chosen.start]),
        tstop=float(curve.edges[chosen.stop]),
        truncated=bool(emission and beside.min() == 0),
        t90_s=t90_s,
        t50_s=t50_s,
        counts=_total(counts[0] * share, variance[0] * share**2),
        on_axis_counts=_total(counts[0], variance[0]),
        hardness=_hardness(_total(counts[1], variance[1]), _total(counts[2], variance[2])),
        strip=strip,
        soft=soft,
        hard=hard,
    )


def _bins_of(curve: LightCurve, span: tuple[float, float]) -> slice:
    first, stop = np.clip((np.array(span) - curve.tstart) / curve.bin_s, 0, _BINS)
    return slice(int(first), int(np.ceil(stop)))


def _find_emission(curve: LightCurve, event: tuple[float, float]) -> slice | None:
    """The significant Bayesian blocks (Scargle et al. 2013) that touch the event or each other."""
    from astropy.stats import bayesian_blocks

    bins = np.flatnonzero(np.isfinite(curve.rate[0]))
    counts, variance, exposure_s = (
        curve.counts[0, bins],
        curve.variance[0, bins],
        curve.exposure_s[bins],
    )
    if len(bins) < 2 or not variance.any():
        return None
    # A bin that happens to hold few photons must not pass for a precise one.
    variance_rate = variance / exposure_s
    typical = max(np.median(variance_rate), variance_rate[variance > 0].min())
    errors = np.sqrt(np.maximum(variance_rate, typical) / exposure_s)
    edges = bayesian_blocks(np.arange(len(bins)), counts / exposure_s, errors, "measures", p0=0.05)
    starts = np.ceil(edges[:-1]).astype(int)
    stops = np.append(starts[1:], len(bins))
    noise = np.sqrt(np.add.reduceat(variance, starts))
    bright = np.add.reduceat(counts, starts) > _SIGNIFICANT * noise
    wanted = _bins_of(curve, event)
    inside = np.flatnonzero(
        bright & (bins[starts] < wanted.stop) & (bins[stops - 1] >= wanted.start)
    )
    if not len(inside):
        return None
    first, last = inside[0], inside[-1]
    while first > 0 and bright[first - 1]:
        first -= 1
    while last + 1 < len(bright) and bright[last + 1]:
        last += 1
    return slice(int(bins[starts[first]]), int(bins[stops[last] - 1]) + 1)


def _durations(counts: Floats, variance: Floats, bin_s: float) -> tuple[Value, Value]:
    """T90 and T50. Their errors come from resampling the bins, and are at least half a bin."""
    noise = np.random.default_rng(0).standard_normal((_RESAMPLINGS, len(counts)))
    curves = np.vstack([counts, counts + noise * np.sqrt(variance)])
    running = np.pad(np.cumsum(curves, axis=1), ((0, 0), (1, 0)))
    running = running[running[:, -1] > 0]
    # Noise makes the running sum cross a level several times: take the time spent below it.
    low, high = (
        np.minimum(running[:, :-1], running[:, 1:]),
        np.maximum(running[:, :-1], running[:, 1:]),
    )
    t05, t25, t75, t95 = (
        bin_s * np.clip((share * running[:, -1:] - low) / (high - low + 1e-12), 0, 1).sum(axis=1)
        for share in (0.05, 0.25, 0.75, 0.95)
    )
    t90, t50 = (
        Value(float(lengths[0]), float(np.hypot(np.std(lengths), bin_s / 2)))
        for lengths in (t95 - t05, t75 - t25)
    )
    return t90, t50


def _total(counts: Floats, variance: Floats) -> Value:
    return Value(float(counts.sum()), float(np.sqrt(variance.sum())))


def _hardness(soft: Value, hard: Value) -> Value | None:
    both = soft.value + hard.value
    if both <= _SIGNIFICANT * np.hypot(soft.error, hard.error):
        return None
    error = 2 * np.hypot(soft.value * hard.error, hard.value * soft.error) / both**2
    return Value((hard.value - soft.value) / both, float(error))
