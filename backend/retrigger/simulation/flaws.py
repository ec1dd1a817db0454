"""The lasting flaws of a detector.

Their kinds are those measured on ECLAIRs before launch (Xie et al. 2024, arXiv:2401.13619).
The figures, the sharp step at 8 keV and the places of the pixels are this project's own.
"""

from functools import lru_cache

import numpy as np

from retrigger.arrays import Flags, Floats
from retrigger.instrument.model import Instrument
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV, Photons
from retrigger.simulation.effects import Effects, Stream
from retrigger.simulation.rays import photons_of
from retrigger.simulation.spectra import energy_range_kev

MODULE_SHAPE = (4, 8)
SOFT_LIMIT_KEV = 8.0

PIXEL_SCATTER = 0.03
MODULE_SCATTER = 0.02
WEAK_MODULE_SHARE, WEAK_MODULE_EFFICIENCY = 0.30, 0.75
BLIND_PIXEL_SHARE, BLIND_PIXEL_EFFICIENCY = 0.06, 0.05
NOISY_EDGE_ROWS, NOISE_RATE = 5, 0.06  # counts/s in each pixel


class FlawedDetector:
    """Each pixel's efficiency below and above 8 keV, and its noise."""

    def __init__(self, instrument: Instrument, effects: Effects) -> None:
        shape = instrument.detector.shape
        self.hard_efficiency: Floats = np.ones(shape)
        self.soft_efficiency: Floats = np.ones(shape)
        if effects.efficiency:
            rng = np.random.default_rng([effects.detector_seed, Stream.EFFICIENCY])
            row, column = np.indices(shape)
            module = row // MODULE_SHAPE[0], column // MODULE_SHAPE[1]
            modules = module[0].max() + 1, module[1].max() + 1
            self.hard_efficiency *= rng.normal(1, PIXEL_SCATTER, shape)
            self.hard_efficiency *= rng.normal(1, MODULE_SCATTER, modules)[module]
            is_weak = (rng.random(modules) < WEAK_MODULE_SHARE)[module]
            self.soft_efficiency *= self.hard_efficiency
            self.soft_efficiency[is_weak] *= WEAK_MODULE_EFFICIENCY
        if effects.high_thresholds:
            rng = np.random.default_rng([effects.detector_seed, Stream.THRESHOLDS])
            self.soft_efficiency[rng.random(shape) < BLIND_PIXEL_SHARE] *= BLIND_PIXEL_EFFICIENCY

        self.peak_efficiency = float(self.hard_efficiency.max())
        """Rays are traced as if every pixel were this good, and then thinned."""

        self._noise_band_kev = energy_range_kev(instrument)[0], SOFT_LIMIT_KEV
        self.noisy: Flags = np.zeros(shape, dtype=bool)
        if effects.heat_pipes and self._noise_band_kev[0] < SOFT_LIMIT_KEV:
            self.noisy[:NOISY_EDGE_ROWS] = self.noisy[-NOISY_EDGE_ROWS:] = True
            self.noisy &= instrument.detector.present

    def detect(self, photons: Photons, rng: np.random.Generator) -> Photons:
        """Those that count, of photons traced at `peak_efficiency`."""
        efficiency = np.where(
            photons.energy < SOFT_LIMIT_KEV * ENERGY_STEPS_PER_KEV,
            self.soft_efficiency.ravel()[photons.pixel],
            self.hard_efficiency.ravel()[photons.pixel],
        )
        counted = rng.random(len(efficiency)) * self.peak_efficiency < efficiency
        return Photons._make(column[counted] for column in photons)

    def draw_noise(self, tstart: float, tstop: float, rng: np.random.Generator) -> Photons:
        pixels = np.flatnonzero(self.noisy)
        pixel = np.repeat(pixels, rng.poisson(NOISE_RATE * (tstop - tstart), len(pixels)))
        time = np.minimum(rng.uniform(tstart, tstop, len(pixel)), np.nextafter(tstop, 0))
        low_kev, high_kev = self._noise_band_kev
        return photons_of(time, pixel, low_kev + (high_kev - low_kev) * rng.random(len(pixel)))

    def noise_rates(self, e_min_kev: float, e_max_kev: float) -> Floats:
        """Counts per second in each pixel. The noise is flat in energy."""
        if not self.noisy.any():
            return np.zeros(self.noisy.shape)
        low_kev, high_kev = np.clip([e_min_kev, e_max_kev], *self._noise_band_kev)
        return self.noisy * NOISE_RATE * (high_kev - low_kev) / np.ptp(self._noise_band_kev)


@lru_cache(maxsize=8)
def flawed_detector(instrument: Instrument, effects: Effects) -> FlawedDetector:
    return FlawedDetector(instrument, effects)
