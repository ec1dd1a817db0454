"""The brightest moment of a transient.

The highest of many noisy bins is too high: by 2.2 standard deviations among 40 equal ones. So the
photons are dealt at random into two halves, and each half is measured in the window that is
brightest in the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from retrigger.arrays import Floats
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV
from retrigger.vetting.circular.spectrum import CountSpectrum, EnergyHistogram
from retrigger.vetting.light_curves.curves import SourcePhotons, WeightedPhotons

SHORT_BURST_S = 2.0
SHORT_TIMESCALE_S, LONG_TIMESCALE_S = 0.064, 1.024
LEAST_SNR, CLEAR_SNR = 5.0, 8.0
_STEPS_PER_WINDOW = 16


@dataclass(frozen=True)
class PeakWindow:
    """The counts of the brightest `timescale_s`."""

    timescale_s: float
    spectrum: CountSpectrum


def find_peak_window(
    photons: SourcePhotons, span: tuple[float, float], edges_kev: Floats, *, overhang: bool
) -> PeakWindow | None:
    """On the customary timescale, or on 4, 16... times it if the transient is too faint for that.

    With `overhang` a window may reach beyond the span, which can be shorter than it. None if no
    window stands out at all.
    """
    length_s = span[1] - span[0]
    timescale_s = SHORT_TIMESCALE_S if length_s < SHORT_BURST_S else LONG_TIMESCALE_S
    step_s = timescale_s / _STEPS_PER_WINDOW
    margin_s = timescale_s if overhang else 0.0
    tstart = span[0] - margin_s
    steps = max(round((length_s + 2 * margin_s) / step_s), 1)
    whole = (tstart, tstart + steps * step_s)

    running = np.zeros((3, steps + 1))  # the counts of each half, and the variance of both
    for half, block in _halves(photons, whole, edges_kev):
        step = np.minimum((block.time - tstart) / step_s, steps - 1).astype(int)
        running[half, 1:] += np.bincount(step, block.weight, steps)
        running[2, 1:] += np.bincount(step, block.weight**2, steps)
    running = running.cumsum(axis=1)

    width = _choose_width(running)
    if width is None:
        return None
    first, second, _ = running[:, width:] - running[:, :-width]
    starts = tstart + step_s * np.array([np.argmax(second), np.argmax(first)])
    inside = (
        block.where((block.time >= starts[half]) & (block.time < starts[half] + width * step_s))
        for half, block in _halves(photons, whole, edges_kev)
    )
    return PeakWindow(width * step_s, EnergyHistogram(inside).spectrum(edges_kev))


def _choose_width(running: Floats) -> int | None:
    """In steps: the shortest window in which the peak is clear, or else the one that shows most."""
    snr_by_width, width = {}, _STEPS_PER_WINDOW
    while width < running.shape[1]:
        first, second, variance = running[:, width:] - running[:, :-width]
        snr_by_width[width] = np.max((first + second) / np.sqrt(np.maximum(variance, 1e-9)))
        width *= 4
    wanted_snr = np.clip(max(snr_by_width.values(), default=0), LEAST_SNR, CLEAR_SNR)
    return next((width for width, snr in snr_by_width.items() if snr >= wanted_snr), None)


def _halves(
    photons: SourcePhotons, span: tuple[float, float], edges_kev: Floats
) -> Iterator[tuple[int, WeightedPhotons]]:
    """The photons of the band, block by block. The deal is the same at every call."""
    rng = np.random.default_rng(0)
    low, high = edges_kev[[0, -1]] * ENERGY_STEPS_PER_KEV - 0.5
    for block in photons.weighted(*span):
        in_band = (block.energy >= low) & (block.energy < high)
        in_first = rng.random(len(block.time)) < 0.5
        yield 0, block.where(in_band & in_first)
        yield 1, block.where(in_band & ~in_first)
