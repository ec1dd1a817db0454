"""The photons of a scenario, a second at a time, so that memory does not grow with the pass."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Floats, Integers
from retrigger.instrument.camera import camera_of
from retrigger.instrument.earth import earth_disc
from retrigger.observation.photons import Photons
from retrigger.simulation.background import cosmic_spectrum
from retrigger.simulation.bursts import trace_burst
from retrigger.simulation.rays import (
    draw_pixels,
    merge_photons,
    photons_of,
    trace_isotropic,
    trace_points,
)
from retrigger.simulation.scenario import Scenario
from retrigger.simulation.sources import on_axis_rates
from retrigger.simulation.spectra import Spectrum, energy_range_kev, power_law

_STEADY, _BURST = 0, 1  # separate random streams, so that adding a burst changes nothing else


class Truth(NamedTuple):
    """A burst as it was simulated, to check a search against."""

    ra: float
    dec: float
    tstart: float
    tstop: float
    counts: int
    """Detected from the burst, at all energies."""


class PhotonStream:
    """The attitude and the Earth stand still within each second (the limb moves 4 arcminutes)."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        instrument = scenario.flight.instrument
        self._camera = camera_of(instrument)
        self._directions = scenario.catalogue.directions
        self._source_rates = on_axis_rates(scenario.catalogue, instrument)
        self._spectrum = cache(lambda index: Spectrum(instrument, power_law(index)))
        self._cosmic_spectrum = cosmic_spectrum(instrument)
        self._cosmic_rate = scenario.background.cosmic_rate_in(instrument)
        self._particle_rate = scenario.background.particle_rate_in(instrument)
        traced = [
            trace_burst(burst, scenario.flight, np.random.default_rng([scenario.seed, _BURST, n]))
            for n, burst in enumerate(scenario.bursts)
        ]
        self._burst_photons = merge_photons(traced)
        self.truth = [
            Truth(burst.ra_deg, burst.dec_deg, burst.tstart, burst.tstop, len(photons.time))
            for burst, photons in zip(scenario.bursts, traced, strict=True)
        ]

    def __iter__(self) -> Iterator[tuple[float, float, Photons]]:
        """The start, the stop and the photons of each second."""
        flight = self._scenario.flight
        rng = np.random.default_rng([self._scenario.seed, _STEADY])
        edges = np.append(np.arange(flight.tstart, flight.tstop - 1e-6), flight.tstop)
        middles = (edges[1:] + edges[:-1]) / 2
        nadirs, earth_cosines = earth_disc(flight.satellite_position_m(middles))
        for start, stop, axes, nadir, earth_cosine in zip(
            edges[:-1], edges[1:], flight.axes_at(middles), nadirs, earth_cosines, strict=True
        ):
            pixel, energy_kev = self._steady(stop - start, axes, axes @ nadir, earth_cosine, rng)
            time = np.minimum(rng.uniform(start, stop, len(pixel)), np.nextafter(stop, 0))
            photons = photons_of(time, pixel, energy_kev)
            from_bursts = self._burst_photons.between(start, stop)
            if len(from_bursts.time):
                photons = merge_photons([photons, from_bursts])
            yield start, stop, photons

    def _steady(
        self,
        span_s: float,
        axes: Floats,
        nadir: Floats,
        earth_cosine: float,
        rng: np.random.Generator,
    ) -> tuple[Integers, Floats]:
        camera = self._camera
        cosmic = trace_isotropic(camera, self._cosmic_rate * span_s, nadir, earth_cosine, rng)
        particles = draw_pixels(camera, rng.poisson(self._particle_rate * span_s), rng)
        energies_kev = [
            self._cosmic_spectrum.draw(len(cosmic), rng),
            rng.uniform(*energy_range_kev(camera.instrument), len(particles)),
        ]
        directions = self._directions @ axes.T
        shining = np.flatnonzero((directions[:, 0] > 0) & ~(directions @ nadir > earth_cosine))
        counts = self._source_rates[shining] * span_s
        source, from_sources = trace_points(camera, directions[shining], counts, rng)
        for index, count in zip(*np.unique(shining[source], return_counts=True), strict=True):
            photon_index = self._scenario.catalogue.sources[index].photon_index
            energies_kev.append(self._spectrum(photon_index).draw(count, rng))
        return np.concatenate([cosmic, particles, from_sources]), np.concatenate(energies_kev)
