"""Searching real photons with one simulated burst added. The dump itself is never changed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from retrigger.arrays import Floats, Integers, Records
from retrigger.imaging.efficiency import efficiency_of_photons
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.sky import separation_deg, unit_vector
from retrigger.observation.intervals import Intervals
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV, Photons
from retrigger.observation.protocols import PhotonObservation
from retrigger.parameters.fields import CYCLE_S, IMAGE_SCALES
from retrigger.parameters.model import ParameterSet, Pixels
from retrigger.search.replay import Chunk, Search
from retrigger.search.results import Results
from retrigger.simulation.bursts import Burst, trace_burst
from retrigger.simulation.rays import merge_photons
from retrigger.tuning.injections.placement import Injection
from retrigger.tuning.run_pool import overlaps

MATCH_RADIUS_PIXELS = 2.0
_BLOCK_CYCLES = 32
_LONGEST_WINDOW_S = CYCLE_S * 2 ** (IMAGE_SCALES - 1)


@dataclass(frozen=True, eq=False)
class Trial:
    """What the trigger saw of an injection. Like a run's results, it holds for any thresholds."""

    injection: Injection
    counts: int
    expected_snr: float
    """A rough guide from the counts alone, to tell which misses are surprising."""
    peaks: Records
    """Those at its position whose window overlaps it."""


class InjectedObservation:
    """A `PhotonObservation`: another one, and extra photons."""

    def __init__(self, observation: PhotonObservation, extra: Photons) -> None:
        self._observation, self._extra = observation, extra
        self.instrument, self.clock = observation.instrument, observation.clock
        self.pointings = observation.pointings
        self.good_time, self.anomaly_time = observation.good_time, observation.anomaly_time

    def satellite_position_m(self, times: Floats) -> Floats:
        return self._observation.satellite_position_m(times)

    def detector_totals(self, tstart: float, tstop: float) -> Sequence[Integers]:
        return self._observation.detector_totals(tstart, tstop)

    def photons(self, tstart: float, tstop: float) -> Photons:
        own = self._observation.photons(tstart, tstop)
        extra = self._extra.between(tstart, tstop)
        return merge_photons([own, extra]) if len(extra.time) else own


def distinct_trials(campaigns: Iterable[Sequence[Trial]]) -> list[Trial]:
    """Campaigns that differ only in their size begin with the same bursts: each counts once."""
    by_burst = {
        (trial.injection.tstart, trial.injection.flux, trial.counts): trial
        for trials in campaigns
        for trial in trials
    }
    return list(by_burst.values())


def injected_photons(
    injection: Injection, observation: PhotonObservation, pixels: Pixels | None = None
) -> Photons:
    """Less those outside the good time or on pixels that never count.

    The calibration in `pixels`, if there is one, says how readily each pixel counts.
    """
    rng = np.random.default_rng([injection.seed, injection.number, 1])
    photons = trace_burst(injection.burst, observation, rng)
    if pixels and pixels.efficiency_tables:
        photons = _as_calibrated(photons, injection.burst, observation, pixels, rng)
    kept = observation.good_time.contains(photons.time)
    for totals in observation.detector_totals(injection.tstart, injection.tstop):
        if np.median(totals) >= 10:  # with fewer, a working pixel may have none
            kept &= totals.ravel()[photons.pixel] > 0
    return Photons(photons.time[kept], photons.pixel[kept], photons.energy[kept])


def _as_calibrated(
    photons: Photons,
    burst: Burst,
    observation: PhotonObservation,
    pixels: Pixels,
    rng: np.random.Generator,
) -> Photons:
    """Weak pixels lose some and good ones gain some, so that runs still share nearly all."""
    most_gained = max(max(np.max(table.values) for table in pixels.efficiency_tables) - 1, 0)
    brighter = replace(burst, on_axis_counts=most_gained * burst.on_axis_counts)
    parts = []
    for part, offset, span in (
        (photons, 0, 1),
        (trace_burst(brighter, observation, rng), 1, most_gained),
    ):
        energy_kev = part.energy / ENERGY_STEPS_PER_KEV
        efficiency = efficiency_of_photons(pixels, part.pixel.astype(np.int64), energy_kev)
        counted = offset + span * rng.random(len(efficiency)) < efficiency
        parts.append(Photons._make(column[counted] for column in part))
    return merge_photons(parts)


def run_trial(
    observation: PhotonObservation,
    parameters: ParameterSet,
    catalogue: Catalogue,
    injection: Injection,
) -> Trial:
    """Each burst is searched alone, so that no injection disturbs another."""
    extra = injected_photons(injection, observation, parameters.pixels)
    search = Search(InjectedObservation(observation, extra), parameters, catalogue)
    peaks = Results.join(map(search.process, _chunks_around(injection, observation))).peaks
    offset_deg = separation_deg(
        unit_vector(peaks["ra_deg"], peaks["dec_deg"]),
        unit_vector(injection.ra_deg, injection.dec_deg),
    )
    matches = offset_deg <= MATCH_RADIUS_PIXELS * observation.instrument.pixel_deg
    matches &= overlaps(peaks, Intervals([injection.tstart, injection.tstop]))
    expected_snr = _expected_snr(injection, extra, observation, parameters)
    return Trial(injection, len(extra.time), expected_snr, peaks[matches])


def _chunks_around(injection: Injection, observation: PhotonObservation) -> list[Chunk]:
    """Up to where a window ending later would dilute the burst more than an earlier one."""
    tstop = injection.tstop + min(2 * injection.model.duration_s + CYCLE_S, _LONGEST_WINDOW_S / 2)
    chunks = []
    for index, pointing in enumerate(observation.pointings):
        if pointing.tstart < injection.tstop and injection.tstart < pointing.tstop:
            first, last = (
                int(max(time - pointing.tstart, 0) // (CYCLE_S * _BLOCK_CYCLES)) * _BLOCK_CYCLES
                for time in (injection.tstart, tstop)
            )
            chunks.append(Chunk(index, first, min(last + _BLOCK_CYCLES, pointing.cycles)))
    return chunks


def _expected_snr(
    injection: Injection, extra: Photons, observation: PhotonObservation, parameters: ParameterSet
) -> float:
    """For an ideal mask over the whole burst, in the best strip."""
    around = observation.good_time.clip(injection.tstart - CYCLE_S, injection.tstart + CYCLE_S)
    own = observation.photons(injection.tstart - CYCLE_S, injection.tstart + CYCLE_S)
    own_energy = own.energy[around.contains(own.time)]
    exposure_s = observation.good_time.clip(injection.tstart, injection.tstop).duration_s
    background_scale = injection.coded_fraction * exposure_s / around.duration_s
    open_fraction = observation.instrument.mask.open_cells.mean()
    best = 0.0
    for strip in (strip for strip in parameters.strips if strip.enabled):
        low, high = np.multiply((strip.e_min_kev, strip.e_max_kev), ENERGY_STEPS_PER_KEV)
        source, background = (
            np.count_nonzero((energy >= low) & (energy < high))
            for energy in (extra.energy, own_energy)
        )
        variance = source + background * background_scale * open_fraction / (1 - open_fraction)
        best = max(best, source / np.sqrt(max(variance, 1)))
    return float(best)
