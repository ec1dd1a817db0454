"""Measuring each trigger's noise from the images that hold no signal.

For the image trigger, the fitted `tail` is summed over the measured standard deviations. Long
scales get the number of windows that steady pointing would give, however short the data. Minima
hold almost no signal, but are not fitted, because S/N from Poisson counts is not symmetric.

For the count-rate trigger, the rate of excesses above their threshold is multiplied by the chance
that an image of one holds a false peak. Excesses far above the floor, such as particle spikes, are
counted rather than fitted, with half of one added for those not seen.
"""

import numpy as np

from retrigger.arrays import Floats, Integers, Records
from retrigger.candidates.causes import Cause
from retrigger.candidates.sequences import ratio_of
from retrigger.instrument.clock import DAY_S
from retrigger.parameters.fields import CYCLE_S, IMAGE_SCALES, RATE_SCALES, STRIPS
from retrigger.search.results import Results
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER
from retrigger.tuning.false_alerts.counting import AlertCounter, searched_table
from retrigger.tuning.false_alerts.noise import Clusters, Excesses, Exposure, Noise
from retrigger.tuning.false_alerts.screening import Screen
from retrigger.tuning.false_alerts.tail import Maxima, depth, fit_tail
from retrigger.tuning.run_pool import RunData
from retrigger.tuning.thresholds import SCALES, at_floor, searched_cells

_STD_STEP = 0.002
_STD_RANGE = (0.2, 200.0)
_EXCESS_TAIL_WIDTH = 1.5
_EXCESS_SLOPE_PRIOR = 10
"""The normal slope of the excesses' tail is given the weight of this many excesses."""
_WINDOWS_PER_CYCLE = 0.5 ** np.maximum(np.arange(IMAGE_SCALES) - 1, 0)


def cell_of(rows: Records, trigger: int) -> Integers:
    return rows["strip"].astype(np.int64) * SCALES[trigger] + rows["scale"]


def fit_image_noise(screen: Screen, counter: AlertCounter) -> Noise:
    run_pool = screen.run_pool
    cells = STRIPS * IMAGE_SCALES
    maxima, std = _gather(screen, IMAGE_TRIGGER)
    pixels = np.zeros(cells)
    for run in run_pool.runs:
        images = run.results.images
        pixels += np.bincount(cell_of(images, IMAGE_TRIGGER), images["searched_pixels"], cells)
    # Short data hold too few long windows: a day of steady pointing would hold its full share.
    by_strip = pixels.reshape(STRIPS, -1)
    pixels = np.maximum(by_strip, by_strip[:, :1] * _WINDOWS_PER_CYCLE).ravel()
    exposure = _spread(maxima.cell, std, maxima.pixels, pixels / run_pool.live_days)
    tail = fit_tail(maxima, IMAGE_SCALES)
    return Noise(IMAGE_SCALES, tail, exposure, _clusters(screen, counter, IMAGE_TRIGGER))


def fit_count_rate_noise(screen: Screen, counter: AlertCounter) -> Noise:
    """The image is balanced, so its noise is independent of the excess that it was made for."""
    run_pool = screen.run_pool
    quiet, quiet_s = [], run_pool.live_s
    for run in run_pool.runs:
        quiet.append(quiet_rows(screen, run, run.results, COUNT_RATE_TRIGGER))
        quiet_s -= (screen.signal_excess_time(run) & run.good_time).duration_s
    maxima, std = _gather(screen, COUNT_RATE_TRIGGER)
    searched = searched_cells(run_pool.parameters, COUNT_RATE_TRIGGER).ravel()
    typical_pixels = maxima.pixels.mean() if len(std) else _sky_pixels(screen)
    return Noise(
        RATE_SCALES,
        fit_tail(maxima, RATE_SCALES),
        _spread(maxima.cell, std, maxima.pixels, np.where(searched, typical_pixels, 0.0)),
        _clusters(screen, counter, COUNT_RATE_TRIGGER),
        _fit_excesses(
            np.concatenate(quiet),
            searched,
            run_pool.parameters.storage.excess_floor_snr,
            max(quiet_s, 0.1 * run_pool.live_s) / DAY_S,
        ),
    )


def _sky_pixels(screen: Screen) -> float:
    """Roughly, for want of any image of an excess."""
    return 5.0 * np.prod(screen.run_pool.runs[0].instrument.detector.shape).item()


def quiet_rows(screen: Screen, run: RunData, results: Results, trigger: int) -> Records:
    """The images of a run, or of one of its decoys, that hold nothing but noise."""
    rows = searched_table(results, trigger)
    return rows[screen.is_quiet(run, rows, trigger)]


def _gather(screen: Screen, trigger: int) -> tuple[Maxima, Floats]:
    """A decoy's images fall in the same blocks as the run's, since they share its photons."""
    tables = [
        np.concatenate(
            [quiet_rows(screen, run, each, trigger) for each in (run.results, *run.decoys)]
        )
        for run in screen.run_pool.runs
    ]
    block_s, blocks, next_block = max(8 * CYCLE_S, screen.run_pool.live_s / 50), [], 0
    for rows in tables:
        times = rows["tstop"]
        blocks.append(next_block + ((times - times.min(initial=np.inf)) // block_s).astype(int))
        next_block = blocks[-1].max(initial=next_block) + 1
    maximum, std, pixels = (
        np.concatenate([rows[name] for rows in tables]).astype(float)
        for name in ("snr_max", "snr_std", "searched_pixels")
    )
    usable = np.isfinite(maximum) & (std > 0)
    cell = np.concatenate([cell_of(rows, trigger) for rows in tables])[usable]
    std = std[usable]
    return Maxima(cell, maximum[usable] / std, pixels[usable], np.concatenate(blocks)[usable]), std


def _spread(cell: Integers, std: Floats, pixels: Floats, totals: Floats) -> Exposure:
    """Share each cell's total among standard deviations as its quiet images do; else at 1."""
    unseen = np.flatnonzero(np.bincount(cell, minlength=len(totals)) == 0)
    cell, ones = np.append(cell, unseen), np.ones(len(unseen))
    first, last = np.rint(np.log(_STD_RANGE) / _STD_STEP).astype(int)
    step = np.rint(np.log(np.append(std, ones)) / _STD_STEP).astype(int).clip(first, last)
    steps = last - first + 1
    table = np.bincount(cell * steps + step - first, np.append(pixels, ones), len(totals) * steps)
    table = table.reshape(len(totals), steps)
    table *= (totals / table.sum(axis=1))[:, None]
    cell, step = np.nonzero(table)
    return Exposure(cell, np.exp((step + first) * _STD_STEP), table[cell, step].astype(float))


def _clusters(screen: Screen, counter: AlertCounter, trigger: int) -> Clusters:
    floor = at_floor(screen.run_pool.parameters)
    groups = [(decoys := counter.decoy_alerts(floor), np.ones(len(decoys.sequence), dtype=bool))]
    for found in counter.sequences(floor).values():
        is_noise = (found.cause == Cause.NOISE) & (
            ratio_of(found.best) <= screen.loud_levels[trigger]
        )
        groups.append((found.alerts, is_noise[found.alerts.sequence]))
    cells, owners, first_owner = [], [], 0
    for alerts, is_noise in groups:
        ours = is_noise & (alerts.maxima["trigger"] == trigger)
        cells.append(cell_of(alerts.maxima[ours], trigger))
        owners.append(first_owner + alerts.sequence[ours])
        first_owner += len(alerts.sequence)
    return Clusters(np.concatenate(cells), np.concatenate(owners), floor.storage.peak_floor_snr)


def _fit_excesses(rows: Records, searched: np.ndarray, floor_snr: float, days: float) -> Excesses:
    cell, snr = cell_of(rows, COUNT_RATE_TRIGGER), rows["excess_snr"].astype(float)
    strong = snr > floor_snr + _EXCESS_TAIL_WIDTH
    count = np.count_nonzero(~strong)
    fallen = np.sum(depth(snr[~strong]) - depth(floor_snr))
    # Half an excess more in each cell: none seen does not mean that none can occur.
    share = (np.bincount(cell[~strong], minlength=len(searched)) + 0.5) * searched
    return Excesses(
        per_day_at_floor=(count + 0.5) * share / (share.sum() or 1) / days,
        floor_snr=floor_snr,
        slope=float((count + _EXCESS_SLOPE_PRIOR) / (fallen + _EXCESS_SLOPE_PRIOR)),
        log_error=float((len(rows) + 1) ** -0.5),
        strong_cell=cell[strong],
        strong_snr=snr[strong],
        unseen=0.5 * searched / searched.sum(),
        live_days=days,
    )
