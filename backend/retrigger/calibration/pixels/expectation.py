"""What a perfect detector would have counted in each segment.

The model is a quadratic, the cosmic background that the Earth hides, and the shadow of each
source. Every amplitude is fitted anew in each segment and band, so no flux, spectrum or albedo
is assumed, and sources may vary.

The clear sky gets the trigger's own quadratic and no more. A further smooth term would hide the
flaws that resemble it, and the trigger would then image them.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Flags, Floats, Singles
from retrigger.calibration.pixels.segments import Segment
from retrigger.imaging.known_sources import Field
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.earth import earth_disc
from retrigger.parallel import in_parallel, job_count
from retrigger.search.replay import Search
from retrigger.simulation.cosmic_shadow import cosmic_shadow_of
from retrigger.simulation.sources import on_axis_rates

# A fitted shadow hides the flaws that look like it, so sources too faint to matter are left out.
MIN_SOURCE_SNR = 1.5
MAX_KNOWN_SOURCES = 80
MOVABLE_SNR = 50
"""Above this, an arcminute of error in the attitude would leave a trace, so it is fitted."""

_SEGMENTS_WORTH_A_PROCESS = 16
_STEP_PIXELS = 0.25
_RIDGE = 1e-9  # lets terms be redundant, as the Earth's is when it hides everything

Position = tuple[float, float]
"""A fractional row and column of the sky image."""


@cache
def quadratic_terms(shape: tuple[int, ...]) -> Floats:
    down, across = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    return np.stack([np.ones(shape), down, across, down**2, across**2, down * across])


def fit_terms(terms: Floats, counts: Floats, weights: Floats) -> Floats:
    """The sum of the terms that, times `weights`, best matches the counts where it is not 0."""
    return np.tensordot(_amplitudes(terms, counts, weights), terms, 1)


def _amplitudes(terms: Floats, counts: Floats, weights: Floats) -> Floats:
    flat = terms.reshape(len(terms), -1)
    gram = (flat * weights.ravel()) @ flat.T
    gram += np.diag(_RIDGE * (np.diag(gram) + 1))
    return np.linalg.solve(gram, flat @ (counts * (weights > 0)).ravel())


class Fit(NamedTuple):
    """The mean counts of a perfect detector."""

    means: Singles
    """(segments, bands, rows, columns)"""
    background: Floats
    """The part that is not from point sources, summed over each pixel's used segments."""
    background_counts: Floats
    """That part over the whole detector, as (segments, bands)."""


class Expectation:
    """The terms of every segment's model, to which sources can be added."""

    def __init__(self, search: Search, segments: Sequence[Segment], jobs: int | None = 1) -> None:
        self._search, self._segments = search, segments
        self._jobs = max(min(job_count(jobs), len(segments) // _SEGMENTS_WORTH_A_PROCESS), 1)
        self.camera = search.camera
        self.by_pointing: dict[int, list[int]] = {}
        """The numbers of each pointing's segments."""
        for number, segment in enumerate(segments):
            self.by_pointing.setdefault(segment.pointing, []).append(number)

        clear = cosmic_shadow_of(self.camera).clear.astype(float)
        present = 1.0 * self.camera.instrument.detector.present
        self._beyond_quadratic = clear - fit_terms(quadratic_terms(clear.shape), clear, present)
        self._earth = [self._hidden_background(segment) for segment in segments]
        self._sources: list[dict[Position, bool]] = [{} for _ in segments]
        """For each segment, where its sources are and whether each may move."""
        self.known_sources: set[str] = set()
        for pointing, numbers in self.by_pointing.items():
            self._add_known_sources(pointing, numbers)

    def add_source(self, numbers: Sequence[int], position: Position) -> None:
        for number in numbers:
            self._sources[number][position] = True

    def has_source_at(self, numbers: Sequence[int], position: Position, radius: float) -> bool:
        return all(
            any(np.hypot(*np.subtract(position, other)) < radius for other in self._sources[number])
            for number in numbers
        )

    def fit(self, efficiency: Floats, used: Flags) -> Fit:
        """`efficiency` is the present estimate by band, and `used` the pixels of each segment."""
        means = np.empty((len(self._segments), *efficiency.shape), dtype=np.float32)
        background, background_counts = np.zeros(efficiency.shape), np.zeros(means.shape[:2])
        numbers = range(len(self._segments))
        fits = in_parallel(
            lambda n: self._fit_segment(n, efficiency * used[n]), numbers, self._jobs
        )
        for number, (segment_means, smooth) in enumerate(fits):
            means[number] = segment_means
            background += smooth * used[number]
            background_counts[number] = np.maximum(smooth.sum(axis=(1, 2)), 0)
        return Fit(means, np.maximum(background, 0), background_counts)

    def _fit_segment(self, number: int, weights: Floats) -> tuple[Singles, Floats]:
        """By band: the whole model, and its part that is not from point sources."""
        diffuse = self._diffuse_terms(number)
        shadows = [self.shadows(*source) for source in self._sources[number].items()]
        terms = np.concatenate([diffuse, *shadows])
        means, smooth = np.empty(weights.shape, dtype=np.float32), np.empty(weights.shape)
        for band, counts in enumerate(self._segments[number].counts):
            amplitudes = _amplitudes(terms, counts, weights[band])
            means[band] = np.maximum(np.tensordot(amplitudes, terms, 1), 0)
            smooth[band] = np.tensordot(amplitudes[: len(diffuse)], diffuse, 1)
        return means, smooth

    def shadows(self, position: Position, is_movable: bool) -> Floats:
        """A source's shadow and, if it may move, the changes that small moves would make."""
        row, column = position
        if not is_movable:
            return self.camera.illumination_at([row], [column])
        steps = _STEP_PIXELS * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
        centre, down, up, right, left = self.camera.illumination_at(
            row + steps[0], column + steps[1]
        )
        return np.array([centre, down - up, right - left])

    def _diffuse_terms(self, number: int) -> Floats:
        terms = [quadratic_terms(self.camera.shape)]
        if (hidden := self._earth[number]) is not None:
            terms.append(hidden[None])
        return np.concatenate(terms)

    def _hidden_background(self, segment: Segment) -> Singles | None:
        """The part of the cosmic background's shadow that the Earth takes away, if any."""
        observation = self._search.observation
        if not observation.instrument.earth_in_view:
            return None
        pointing = observation.pointings[segment.pointing]
        edges = pointing.cycle_edges(segment.first_cycle, segment.stop_cycle)
        edges = np.minimum(edges, pointing.tstop)
        nadirs, cosines = earth_disc(observation.satellite_position_m((edges[1:] + edges[:-1]) / 2))
        cosmic = cosmic_shadow_of(self.camera)
        hidden = cosmic.clear - cosmic.behind(pointing.attitude.to_camera(nadirs), cosines)
        mean = np.average(hidden, axis=0, weights=segment.exposure_s)
        if not mean.any():
            return None
        # What the clear sky has beyond a quadratic ends up in the tables, with or without Earth.
        mean = mean - mean.sum() * self._beyond_quadratic
        return (mean / cosmic.clear.max()).astype(np.float32)

    def _add_known_sources(self, pointing: int, numbers: Sequence[int]) -> None:
        search = self._search
        attitude = search.observation.pointings[pointing].attitude
        field = Field(self.camera, attitude, search.catalogue, search.parameters)
        live_s = sum(self._segments[number].live_s for number in numbers)
        background = np.mean(sum(self._segments[number].counts.sum(axis=0) for number in numbers))
        rates = on_axis_rates(Catalogue(sources=tuple(field.sources)), self.camera.instrument)
        per_lit_pixel = rates * live_s * self.camera.pixel_share(field.directions)
        snr = per_lit_pixel * np.sqrt(field.lit_pixels / (2 * background))
        snr[[source.flux_mcrab is None for source in field.sources]] = MIN_SOURCE_SNR
        for index in np.argsort(-snr)[:MAX_KNOWN_SOURCES]:
            if snr[index] >= MIN_SOURCE_SNR:
                self.known_sources.add(field.sources[index].name)
                for number in numbers:
                    self._sources[number][tuple(field.positions[index])] = snr[index] > MOVABLE_SNR
