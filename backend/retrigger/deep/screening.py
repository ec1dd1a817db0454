"""Sky images of many windows, whose peaks are the seeds of the refinement.

Windows of 10 s to 22 min are all imaged, with each template. Shorter ones are imaged where the
count rate stands out. One cleaned and transformed shadowgram serves every mask.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Flags, Floats, Singles
from retrigger.deep.count_excess import Excess, Spikes, excess_over_sides, unsteadiness
from retrigger.deep.ranking import MAX_COUNT_GAIN, count_gain, duration_penalty, rank
from retrigger.deep.scene import Part, Scene
from retrigger.deep.sky_grid import SkyGrid
from retrigger.deep.stretches import FRAME_TICKS, frame_edges
from retrigger.deep.templates import TEMPLATES
from retrigger.deep.ticks import QUADRANTS
from retrigger.imaging.deconvolution import deconvolver_of, transform_shadowgram
from retrigger.imaging.known_sources import paint_disc
from retrigger.imaging.statistics import measure, snr_image
from retrigger.instrument.camera import Camera

SEED_SCORE = 25.0
"""The least square of a rank, before refinement, for which a peak is refined."""
CLEAR_SNR = 7.5
"""From here up a peak has a position of its own, and echoes that could be taken for sources."""
MIN_CLEAR_SEED_SNR = 6.0

# The same with the rank's priors for the field's edge and for long windows.
_SEED_RANK = 24.0**0.5
_LEVELS = 7
"""The longest window is 2^7 frames."""
_USUAL_STRENGTH = 0.8
_MAX_SEEDS_PER_IMAGE = 3
# Of an image of photon noise: with the background alone fitted, and at least.
_PLAIN_STD, _LEAST_STD = 0.985, 0.9
_MIN_IMAGES_FOR_STD = 20
_SEED_RADIUS_PIXELS = 3.0


class Seed(NamedTuple):
    """A peak in one image, or a fitted source above its level in one window."""

    score: float
    """A first guess at the square of its rank."""
    image_score: float
    """The same without the count excess."""
    first: int
    stop: int
    template: int
    direction: Floats
    snr: float
    image_std: float
    """The spread of its image, over that of photon noise."""
    source: int | None = None
    """Which of the scene's fitted sources it is."""


class _Stack(NamedTuple):
    """The sum of some consecutive frames, for one template."""

    first: int
    stop: int
    exposure_s: float
    skies: list[Singles]
    """One for each mask that is still being searched."""
    sources: Floats
    """Each fitted source's counts above its level, and their variance."""

    def joined(self, later: "_Stack") -> "_Stack":
        skies = [one + other for one, other in zip(self.skies, later.skies, strict=False)]
        exposure_s = self.exposure_s + later.exposure_s
        return _Stack(self.first, later.stop, exposure_s, skies, self.sources + later.sources)


class Screening:
    """The seeds that a scene gives through each of some masks."""

    def __init__(
        self,
        scene: Scene,
        grid: SkyGrid,
        cameras: Sequence[Camera],
        excesses: Sequence[Excess],
        spikes: Spikes,
        region: Flags | None = None,
        region_score: float = SEED_SCORE,
    ) -> None:
        """Within `region`, which is on the grid, seeds are taken from `region_score` up.

        If the true mask comes first and shows a clear source, the others are given up: they must
        be searched with that source fitted.
        """
        self._scene, self._grid, self._cameras = scene, grid, cameras
        self._region, self._region_score = region, region_score
        self._levels = np.reshape([each.levels for each in scene.sources], (-1, len(TEMPLATES)))
        self._by_octave: dict[int, tuple[Floats, Floats]] = {}
        self._short_stds: list[list[float]] = [[] for _ in cameras]
        self.seeds: list[list[Seed]] = [[] for _ in cameras]
        """For each mask that was not given up, the best first."""
        self.live_s = 0.0
        """The segment's own good time in which there was sky to search."""
        self.pixel_seconds = 0.0
        """That time, multiplied by the sky pixels that were searched, within the region if any."""
        self.no_sky: list[tuple[float, float]] = []
        self.no_photons: list[tuple[float, float]] = []

        for template in range(len(TEMPLATES)):
            for stack in _overlapping_sums(self._frames(template)):
                if self._is_owned(stack.first, stack.stop):
                    excess_snr = excess_over_sides(scene, spikes, stack.first, stack.stop, template)
                    self._search(stack, template, excess_snr)
        for first, stop, template, excess_snr in excesses:
            if self._is_owned(first, stop):
                self._search(self._image(first, stop, template), template, excess_snr)
        for seeds, stds in zip(self.seeds, self._short_stds, strict=False):
            narrowing = _narrowing(stds)
            seeds[:] = [seed._replace(image_std=seed.image_std / narrowing) for seed in seeds]
            seeds.sort(key=lambda seed: -seed.score)

    def _is_owned(self, first: int, stop: int) -> bool:
        photons = self._scene.photons
        return self._scene.segment.owns(photons.time(first), photons.time(stop))

    def _frames(self, template: int) -> Iterator[_Stack]:
        for first, stop in pairwise(frame_edges(self._scene.photons)):
            frame = self._image(first, stop, template)
            if template == 0:
                self._count_exposure(frame)
            yield frame

    def _count_exposure(self, frame: _Stack) -> None:
        scene = self._scene
        own = scene.segment.tstart, scene.segment.tstop
        span = np.clip([scene.photons.time(frame.first), scene.photons.time(frame.stop)], *own)
        exposure_s = scene.good_time.clip(*span).duration_s
        seen = frame.skies[0][1] > 0
        if np.count_nonzero(seen) >= scene.parameters.exclusion.min_searched_pixels:
            self.live_s += exposure_s
            searched = seen if self._region is None else seen & self._region
            self.pixel_seconds += exposure_s * np.count_nonzero(searched)
        elif exposure_s:
            has_photons = np.diff(scene.photons.first_photon[[frame.first, frame.stop]]).any()
            (self.no_sky if has_photons else self.no_photons).append((span[0], span[1]))

    def _image(self, first: int, stop: int, template: int) -> _Stack:
        scene, grid = self._scene, self._grid
        min_coded = scene.parameters.exclusion.min_coded_pixels
        sums: list[Singles | None] = [None] * len(self._cameras)
        sources, exposure_s = np.zeros((2, len(scene.sources))), 0.0
        for part in scene.window(first, stop, template):
            exposure_s += part.exposure_s
            self._add_sources(sources, part, template)
            used = part.stretch.used.tobytes()
            transformed = transform_shadowgram(scene.camera, part.cleaned, part.variance)
            for mask, camera in enumerate(self._cameras):
                sky = deconvolver_of(camera, used, min_coded).decode(transformed)
                sums[mask] = grid.add(sums[mask], sky, part.stretch.axes)
        skies = [np.zeros((2, *grid.shape), np.float32) if sky is None else sky for sky in sums]
        nadir, radius_cosine = scene.earth.disc_at((first + stop) // 2)
        grid.hide(skies, nadir, radius_cosine)
        sources[:, scene.source_directions @ nadir > radius_cosine] = 0
        return _Stack(first, stop, exposure_s, skies, sources)

    def _add_sources(self, sources: Floats, part: Part, template: int) -> None:
        model, count = part.model, len(part.model.sources)
        if count and self._cameras[0] is self._scene.camera:
            variances = model.cleaner.variance_weights[:count] @ part.variance.ravel()
            levels = self._levels[model.sources, template] * model.shares * part.exposure_s
            weights = model.shares * model.lit_pixels
            sources[0, model.sources] += weights * (part.amplitudes[:count] - levels)
            sources[1, model.sources] += weights**2 * variances

    def _search(self, stack: _Stack, template: int, excess_snr: float) -> None:
        if stack.exposure_s <= 0:
            return
        scene, penalty = self._scene, float(duration_penalty(stack.exposure_s))
        window = stack.first, stack.stop, template

        trust, strength = (each[template] for each in self._worth(stack.stop - stack.first))

        def score_of(snr: float) -> float:
            # A low count rate is left for the refinement to judge.
            gain = 0.0
            if excess_snr > 0 and snr**2 + MAX_COUNT_GAIN - penalty > self._region_score:
                gain = float(count_gain(snr, excess_snr * trust, strength))
            return max(snr, 0) ** 2 + max(gain, 0) - penalty

        for mask, camera in enumerate(self._cameras):
            sky, seeds = stack.skies[mask], self.seeds[mask]
            statistics = measure(sky, self._grid.everywhere)
            if statistics.searched_pixels < scene.parameters.exclusion.min_searched_pixels:
                continue
            if stack.stop - stack.first <= FRAME_TICKS:
                self._short_stds[mask].append(statistics.snr_std)
            noise = max(statistics.snr_std, scene.noise_factor(template, stack.exposure_s))
            searches = [(self._grid.everywhere, SEED_SCORE, statistics.snr_max)]
            if self._region is not None:
                highest = measure(sky, self._region).snr_max
                searches.append((self._region, self._region_score, highest))
            for within, least_score, highest in searches:
                if score_of(highest / noise) <= least_score:
                    continue
                for snr, row, column in _peaks(sky, within):
                    if (score := score_of(snr / noise)) <= least_score:
                        break
                    direction = self._grid.direction(row, column)
                    scores = score, (snr / noise) ** 2 - penalty
                    seed = Seed(*scores, *window, direction, snr / noise, statistics.snr_std)
                    if within is self._region or self._is_promising(seed, stack.exposure_s):
                        seeds.append(seed)
            if camera is scene.camera:
                for number, snr in self._above_level(stack, template, statistics.snr_std):
                    source = scene.sources[number]
                    score = snr**2 - penalty if source.is_known else score_of(snr)
                    if score > SEED_SCORE:
                        scores, std = (score, snr**2 - penalty), statistics.snr_std
                        seeds.append(Seed(*scores, *window, source.direction, snr, std, number))
                if statistics.snr_max > CLEAR_SNR * noise:
                    self._cameras, self.seeds = self._cameras[:1], self.seeds[:1]
                    return

    def _is_promising(self, seed: Seed, exposure_s: float) -> bool:
        """Nearly half of the sky's pixels lie at its edge, where few peaks can rank."""
        if seed.snr > MIN_CLEAR_SEED_SNR:
            return True
        axes = np.array([each.axes for each in self._scene.stretches_in(seed.first, seed.stop)])
        coded_fraction = self._scene.camera.coded_fraction(axes @ seed.direction).max()
        gain = seed.score - seed.image_score
        return rank(seed.snr, gain, exposure_s, coded_fraction) > _SEED_RANK

    def _worth(self, length: int) -> tuple[Floats, Floats]:
        """By template: the share of a count excess's S/N that can be trusted, and its strength."""
        octave = max(length - 1, 1).bit_length()
        if octave not in self._by_octave:
            window = 1 << octave, np.ones(QUADRANTS)
            trust = unsteadiness(self._scene, *window) ** -0.5
            kept = self._scene.flicker.kept_in_window(*window)
            self._by_octave[octave] = trust, _USUAL_STRENGTH * trust * np.sqrt(kept)
        return self._by_octave[octave]

    def _above_level(self, stack: _Stack, template: int, std: float) -> list[tuple[int, float]]:
        excess, variance = stack.sources
        noise = max(std, self._scene.noise_factor(template, stack.exposure_s, is_fitted=True))
        stand_out = np.flatnonzero((variance > 0) & (excess > 3 * noise * np.sqrt(variance)))
        return [(int(n), excess[n] / np.sqrt(variance[n]) / noise) for n in stand_out]


def _narrowing(short_stds: Sequence[float]) -> float:
    """Each fitted source takes some noise out of an image, which would hide an excess spread."""
    if len(short_stds) < _MIN_IMAGES_FOR_STD:
        return 1.0
    return float(np.clip(np.median(short_stds), _LEAST_STD, _PLAIN_STD) / _PLAIN_STD)


def _peaks(sky: Singles, within: Flags) -> Iterator[tuple[float, int, int]]:
    snr = snr_image(sky)
    taken = ~within | np.isnan(snr)
    for _ in range(_MAX_SEEDS_PER_IMAGE):
        row, column = divmod(int(np.argmax(np.where(taken, -np.inf, snr))), snr.shape[1])
        if taken[row, column]:
            return
        yield float(snr[row, column]), row, column
        paint_disc(taken, row, column, _SEED_RADIUS_PIXELS)


def _overlapping_sums(frames: Iterator[_Stack]) -> Iterator[_Stack]:
    """Each frame, and the sums of 2, 4, 8... frames, overlapping by half and reaching the end."""
    last: list[_Stack | None] = [None] * _LEVELS
    is_unpaired = [False] * _LEVELS

    def push(level: int, block: _Stack) -> Iterator[_Stack]:
        earlier, last[level] = last[level], block
        is_unpaired[level] = not is_unpaired[level]
        if earlier is not None:
            yield (window := earlier.joined(block))
            if not is_unpaired[level] and level + 1 < _LEVELS:
                yield from push(level + 1, window)

    for frame in frames:
        yield frame
        yield from push(0, frame)
    for level in range(_LEVELS - 1):
        if is_unpaired[level] and (block := last[level]) is not None:
            yield from push(level + 1, block)
