"""Making a run's summary: its ordinary images become sums, and all else stays as it is.

A summary gives the same alerts, candidates and rates as the whole run. Where a pool needs an image
that went into the sums (see `Screen.with_needed_images` and `noise_fit`), the run is read whole.
The one difference: time shared with another pass does not move the blocks that `tail` takes as
independent, which changes a fitted rate by a small part of its error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Flags, Floats, Integers, Records
from retrigger.observation.intervals import Intervals
from retrigger.parameters.fields import IMAGE_SCALES, STRIPS
from retrigger.trigger.records import IMAGE_TRIGGER, in_order
from retrigger.tuning.bulk import BY_CELL, BY_SLICE, BY_STD, STATISTICS, Bulk
from retrigger.tuning.false_alerts.noise_fit import (
    STD_STEP,
    block_length_s,
    cell_of,
    standardised_maxima,
    std_steps,
)
from retrigger.tuning.false_alerts.screening import Screen
from retrigger.tuning.false_alerts.tail import MAX_TAIL_IMAGES, TAIL_START
from retrigger.tuning.run_pool import RunData, RunPool, overlaps, shortest_windows

CELLS = STRIPS * IMAGE_SCALES
EDGE_S = 300.0
"""So much at either end stays as rows, since the next pass may share it."""
IMAGES_PER_TAIL_ROW = 1000
FEWEST_TAIL_ROWS = 24
"""Each cell keeps its highest images: enough for any pool too large to be read in a second."""


class Summary(NamedTuple):
    """What is stored of a run."""

    run: RunData
    """With its `bulk`, and without the images that are in it."""
    statistics: list[Records]
    """Of `STATISTICS`, for each cell: the true mask's images that are in the bulk."""


def summarise_run(run: RunData) -> Summary:
    """`run` must be whole."""
    every = run.results, *run.decoys
    images = np.concatenate([each.images for each in every])
    mask = np.repeat(np.arange(len(every)), [len(each.images) for each in every])
    # Alone, a run has its lowest loud levels: no pool finds a signal where this finds none.
    screen = Screen(RunPool((run,)))
    is_quiet = screen.is_quiet(run, images, IMAGE_TRIGGER)
    in_bulk = _is_ordinary(screen, run, images, is_quiet)
    first_slice_s = float(images["tstop"][is_quiet].min()) if is_quiet.any() else 0.0
    bulk = _add_up(images[in_bulk], mask[in_bulk] == 0, first_slice_s, run.results.live_s)
    results, *decoys = (
        replace(each, images=each.images[~in_bulk[mask == number]], skies=())
        for number, each in enumerate(every)
    )
    true_rows = images[in_bulk & (mask == 0)]
    statistics = true_rows[list(STATISTICS.names or ())].astype(STATISTICS)
    cell = cell_of(true_rows, IMAGE_TRIGGER)
    return Summary(
        replace(
            run,
            results=replace(results, peaks=in_order(results.peaks)),
            decoys=tuple(decoys),
            bulk=bulk,
            read_images=lambda: [each.images for each in every],
        ),
        [statistics[cell == number] for number in range(CELLS)],
    )


def _is_ordinary(screen: Screen, run: RunData, images: Records, is_quiet: Flags) -> Flags:
    watched = screen.signal_time(run)
    if len(good_time := run.good_time):
        first_s, last_s = good_time.starts[0], good_time.stops[-1]
        watched |= Intervals([(-np.inf, first_s + EDGE_S), (last_s - EDGE_S, np.inf)])
    standardised = standardised_maxima(images)
    is_ordinary = is_quiet & ~overlaps(images, watched) & np.isfinite(standardised)
    is_ordinary &= images["searched_pixels"] > 0
    # Those above the floor can be opened from the plots.
    is_ordinary &= images["snr_max"] < run.parameters.storage.peak_floor_snr
    cell = cell_of(images, IMAGE_TRIGGER)
    kept = np.clip(len(images) // IMAGES_PER_TAIL_ROW, FEWEST_TAIL_ROWS, MAX_TAIL_IMAGES + 1)
    for number in range(CELLS):
        in_tail = np.flatnonzero(is_quiet & (cell == number) & (standardised > TAIL_START))
        is_ordinary[in_tail[np.argsort(standardised[in_tail])[-kept:]]] = False
    return is_ordinary


def _add_up(images: Records, is_true: Flags, first_slice_s: float, live_s: float) -> Bulk:
    cell, pixels = cell_of(images, IMAGE_TRIGGER), images["searched_pixels"].astype(float)
    by_cell = np.zeros(CELLS, BY_CELL)
    by_cell["true_images"] = np.bincount(cell[is_true], minlength=CELLS)
    by_cell["true_pixels"] = np.bincount(cell, pixels * is_true, CELLS)
    np.maximum.at(by_cell["highest"], cell, standardised_maxima(images))
    slice_s = block_length_s(live_s)
    slices = ((images["tstop"] - first_slice_s) // slice_s).astype(np.int64)
    steps = std_steps(images["snr_std"].astype(float))
    by_std = _sums(BY_STD, cell, steps, pixels)
    by_std["std"] = np.exp(by_std["std"].astype(float) * STD_STEP)
    return Bulk(
        by_cell,
        _sums(BY_SLICE, cell, slices, np.ones(len(images)), pixels, pixels**2),
        by_std,
        first_slice_s,
        slice_s,
        Intervals(np.column_stack([images["tstart"], images["tstop"]])),
        shortest_windows(images[is_true]),
    )


def _sums(dtype: np.dtype[np.void], cell: Integers, key: Integers, *values: Floats) -> Records:
    """A row for each cell and key that occur together, with the sums of the values."""
    pairs, pair_of = np.unique(key * CELLS + cell, return_inverse=True)
    table = np.zeros(len(pairs), dtype)
    sums = [np.bincount(pair_of, each, len(pairs)) for each in values]
    for name, column in zip(dtype.names or (), [pairs % CELLS, pairs // CELLS, *sums], strict=True):
        table[name] = column
    return table
