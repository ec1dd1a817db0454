"""Which pixels a segment uses, and how efficient they are. The tests are the replay's."""

from itertools import pairwise

import numpy as np

from retrigger.arrays import Flags, Singles
from retrigger.deep.templates import band_edges_kev
from retrigger.deep.ticks import TickedPhotons
from retrigger.imaging.blocks import BLOCK_CYCLES
from retrigger.imaging.efficiency import efficiency_in
from retrigger.imaging.outages import find_outages, off_in_cycles
from retrigger.imaging.pixel_health import configured_pixels, find_dead, find_hot
from retrigger.instrument.model import Instrument
from retrigger.observation.intervals import Intervals
from retrigger.observation.protocols import PhotonObservation
from retrigger.parameters.model import Pixels

# Pixels that flicker are left out throughout, which saves many fits, while they are this few.
_MAX_FLICKERING_SHARE = 0.03
_FEW_PIXELS_SHARE = 0.015


def efficiency_by_band(instrument: Instrument, pixels: Pixels) -> Singles:
    """As (bands, rows, columns). Where it is 0, that band's photons are left out."""
    bands_kev = pairwise(band_edges_kev(instrument).tolist())
    tables = [efficiency_in(pixels, *band_kev) for band_kev in bands_kev]
    perfect = np.ones(instrument.detector.shape)
    return np.array([perfect if table is None else table for table in tables], dtype=np.float32)


def pixels_by_cycle(
    observation: PhotonObservation, good_time: Intervals, photons: TickedPhotons, pixels: Pixels
) -> Flags:
    """As (cycles, rows, columns): neither excluded, dead, off nor hot."""
    counts = photons.cycle_counts()
    working, _ = configured_pixels(observation.instrument.detector, pixels)
    used = np.broadcast_to(working, counts[:, 0].shape).copy()
    if pixels.find_dead:
        for total in observation.detector_totals(photons.tstart, photons.tstop):
            working = working & ~find_dead(total, working, pixels.dead_fraction)
        used &= working & ~find_dead(counts[:, 0].sum(axis=0), working, pixels.dead_fraction)
        used &= ~_off_by_cycle(observation, good_time, photons, working)
    if pixels.find_hot:
        limits = pixels.hot_contrast, pixels.hot_sigma
        for total in counts.sum(axis=0):
            used &= ~find_hot(total, np.asarray(used.any(axis=0)), *limits)
        for shadowgrams, in_use in zip(counts, used, strict=True):
            for shadowgram in shadowgrams:
                in_use ^= find_hot(shadowgram, in_use, *limits)

    lost = used.any(axis=0) & ~used
    flickering = lost[lost.mean(axis=(1, 2)) < _FEW_PIXELS_SHARE].any(axis=0)
    return used & ~flickering if flickering.mean() < _MAX_FLICKERING_SHARE else used


def _off_by_cycle(
    observation: PhotonObservation, good_time: Intervals, photons: TickedPhotons, working: Flags
) -> Flags:
    edges = np.array([photons.time(tick) for tick in photons.cycle_edges])
    outages = []
    for block_start, block_stop in pairwise([*edges[:-1:BLOCK_CYCLES], edges[-1]]):
        if within := good_time.clip(block_start, block_stop):
            span = within.starts[0], within.stops[-1]
            outages += find_outages(observation.photons(*span), working, *span)
    return off_in_cycles(outages, edges, working.shape)
