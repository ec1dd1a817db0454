"""Measuring each trigger's noise from the images that hold no signal."""

import numpy as np

from retrigger.arrays import Floats, Integers, Records
from retrigger.instrument.clock import DAY_S
from retrigger.parameters.fields import CYCLE_S, IMAGE_SCALES, RATE_SCALES, STRIPS
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER
from retrigger.tuning.false_alerts.noise import Clusters, Excesses, Exposure, Noise
from retrigger.tuning.false_alerts.screening import Screen, detections_of
from retrigger.tuning.false_alerts.tail import Maxima, depth, fit_tail
from retrigger.tuning.run_pool import overlaps
from retrigger.tuning.thresholds import SCALES, searched_cells

_STD_STEP = 0.002
_STD_RANGE = (0.2, 200.0)
_EXCESS_TAIL_WIDTH = 1.5
_EXCESS_SLOPE_PRIOR = 10
"""The normal slope of the excesses' tail is given the weight of this many excesses."""
_WINDOWS_PER_CYCLE = 0.5 ** np.maximum(np.arange(IMAGE_SCALES) - 1, 0)


def cell_of(rows: Records, trigger: int) -> Integers:
    return rows["strip"].astype(np.int64) * SCALES[trigger] + rows["scale"]


def fit_image_noise(screen: Screen) -> Noise:
    run_pool = screen.run_pool
    cells = STRIPS * IMAGE_SCALES
    maxima, std = _gather(
        [run.results.images[screen.quiet_images(run)] for run in run_pool.runs],
        IMAGE_TRIGGER,
        run_pool.live_s,
    )
    pixels = np.zeros(cells)
    for run in run_pool.runs:
        images = run.results.images
        pixels += np.bincount(cell_of(images, IMAGE_TRIGGER), images["searched_pixels"], cells)
    # Short data hold too few long windows: a day of steady pointing would hold its full share.
    by_strip = pixels.reshape(STRIPS, -1)
    pixels = np.maximum(by_strip, by_strip[:, :1] * _WINDOWS_PER_CYCLE).ravel()
    exposure = _spread(maxima.cell, std, maxima.pixels, pixels / run_pool.live_days)
    tail = fit_tail(maxima, IMAGE_SCALES)
    return Noise(IMAGE_SCALES, tail, exposure, _clusters(screen, IMAGE_TRIGGER))


def fit_count_rate_noise(screen: Screen) -> Noise:
    """The image is balanced, so its noise is independent of the excess that it was made for."""
    run_pool = screen.run_pool
    quiet, quiet_s = [], run_pool.live_s
    for run in run_pool.runs:
        excesses, signal_time = run.results.excesses, screen.signal_excess_time(run)
        quiet.append(excesses[(excesses["searched_pixels"] > 0) & ~overlaps(excesses, signal_time)])
        quiet_s -= (signal_time & run.good_time).duration_s
    maxima, std = _gather(quiet, COUNT_RATE_TRIGGER, run_pool.live_s)
    searched = searched_cells(run_pool.parameters, COUNT_RATE_TRIGGER).ravel()
    typical_pixels = maxima.pixels.mean() if len(std) else _sky_pixels(screen)
    return Noise(
        RATE_SCALES,
        fit_tail(maxima, RATE_SCALES),
        _spread(maxima.cell, std, maxima.pixels, np.where(searched, typical_pixels, 0.0)),
        _clusters(screen, COUNT_RATE_TRIGGER),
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


def _gather(tables: list[Records], trigger: int, live_s: float) -> tuple[Maxima, Floats]:
    block_s, blocks, next_block = max(8 * CYCLE_S, live_s / 50), [], 0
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


def _clusters(screen: Screen, trigger: int) -> Clusters:
    floor_snr = screen.run_pool.parameters.storage.peak_floor_snr
    noise = [found.candidate for found in screen.at_floor if not (found.is_real or found.is_loud)]
    if not noise:
        return Clusters(np.empty(0, int), np.empty(0, int), floor_snr)
    alerts, owner = detections_of(noise)
    ours = alerts["trigger"] == trigger
    return Clusters(cell_of(alerts[ours], trigger), owner[ours], floor_snr)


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
