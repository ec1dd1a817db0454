"""The false-alert rate: counted where there is enough to count, extrapolated where not."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from retrigger.arrays import Floats
from retrigger.candidates.merging import MergedCandidate
from retrigger.parameters.fields import IMAGE_SCALES, RATE_SCALES, STRIPS
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.decision import settings_of
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER
from retrigger.tuning.false_alerts.noise import Expectation, Noise
from retrigger.tuning.false_alerts.noise_fit import fit_count_rate_noise, fit_image_noise
from retrigger.tuning.false_alerts.rates import (
    LOWEST_PER_DAY,
    OwnRate,
    Rate,
    counted_rate,
    poisson_bounds,
)
from retrigger.tuning.false_alerts.screening import Screen, Screened, loudness_of
from retrigger.tuning.run_pool import RunPool
from retrigger.tuning.thresholds import TRIGGERS, with_levels

ENOUGH_TO_COUNT = 10
MIN_QUIET_IMAGES = 100
MIN_IMAGES_TO_RANK = 20
"""Enough for a candidate's own rate, which only ranks it."""
CONTRADICTION_PROBABILITY = 0.01
WIDEST_FACTOR = 30
"""An extrapolation less sure than this is given only as an upper limit."""
HIGHEST_LEVEL = 30.0
LEVELS = np.append(np.arange(3, 9, 0.1), np.geomspace(9, HIGHEST_LEVEL, 25))
"""Where curves of rate against threshold are evaluated."""


class FalseAlerts:
    """Fits the noise once, then answers for any thresholds."""

    def __init__(self, run_pool: RunPool) -> None:
        self.run_pool = run_pool
        self.screen = Screen(run_pool)

    @cached_property
    def noise(self) -> dict[int, Noise]:
        """Of each trigger that ran."""
        fits = {IMAGE_TRIGGER: fit_image_noise, COUNT_RATE_TRIGGER: fit_count_rate_noise}
        return {
            trigger: fits[trigger](self.screen)
            for trigger in TRIGGERS
            if settings_of(self.run_pool.parameters, trigger).enabled
        }

    @property
    def can_extrapolate(self) -> bool:
        return self._has_quiet_images(MIN_QUIET_IMAGES)

    def expect(self, parameters: ParameterSet) -> Expectation:
        """From noise alone. The triggers' bounds are added, which errs on the wide side."""
        total = np.zeros(3)
        for trigger, noise in self.noise.items():
            settings = settings_of(parameters, trigger)
            excess = (
                parameters.rate_trigger.excess_thresholds if trigger == COUNT_RATE_TRIGGER else 0
            )
            total += noise.expect(settings.snr_thresholds, settings.ratio_thresholds, excess)
        return Expectation(*total.tolist())

    def rate(self, parameters: ParameterSet, presume_loud_real: bool = False) -> Rate:
        """Every candidate counts as false unless it is classed as real or is an outburst."""
        false = [
            found
            for found in self.screen.candidates(parameters)
            if not (found.is_real or (presume_loud_real and found.status == "loud"))
        ]
        count, days = len(false), self.run_pool.live_days
        if count >= ENOUGH_TO_COUNT or any(found.is_loud for found in false):
            return counted_rate(count, days, _loud_note(false))
        if not self.can_extrapolate:
            note = f"Extrapolating needs {MIN_QUIET_IMAGES} images free of signal: add runs."
            return counted_rate(count, days, note)
        per_day, low, high = self.expect(parameters)
        fewest, most = poisson_bounds(count, CONTRADICTION_PROBABILITY)
        if fewest > high * days or most < low * days:
            return counted_rate(count, days, "The count disagrees with the fitted tail.")
        if per_day < LOWEST_PER_DAY or high > WIDEST_FACTOR * per_day:
            if count or high > counted_rate(0, days).high:
                return counted_rate(count, days, "The data are too short to extrapolate so far.")
            note = "Extrapolated, and too far beyond the data to give more than a limit."
            high = max(high, LOWEST_PER_DAY)
            return Rate(
                per_day=None, low=0, high=high, method="limit", count=0, live_days=days, note=note
            )
        return Rate(
            per_day=per_day,
            low=low,
            high=high,
            method="extrapolated",
            count=count,
            live_days=days,
            note="Too few to count: this extends the tail fitted to the images' maxima.",
        )

    def own_rates(self, candidates: Sequence[MergedCandidate]) -> list[OwnRate]:
        """For each, how often its trigger gives a false candidate as loud, in any strip and scale.

        Loud candidates that nobody has classed are not held against one another.
        """
        return self.rates_at(loudness_of(candidates))

    def rates_at(self, loudness: Floats) -> list[OwnRate]:
        """`own_rates`, from what `screening.loudness_of` gives."""
        by_trigger = [self._own_rates(trigger, loudness[:, trigger]) for trigger in self.noise]
        return [min(rates) for rates in zip(*by_trigger, strict=True)]

    def uniform_threshold(self, per_day: float) -> float:
        """The T1 = T2, common to the image trigger's strips and scales, that gives this rate."""
        silent = np.full((STRIPS, RATE_SCALES), HIGHEST_LEVEL * 20)

        def is_met(level: float) -> bool:
            levels = [np.full((STRIPS, IMAGE_SCALES), level), silent]
            rate = self.rate(with_levels(self.run_pool.parameters, levels))
            return rate.value_or_limit <= per_day

        return bisect(is_met, HIGHEST_LEVEL, self.run_pool.parameters.storage.peak_floor_snr)

    def _has_quiet_images(self, count: int) -> bool:
        if IMAGE_TRIGGER in self.noise:
            return self.noise[IMAGE_TRIGGER].tail.images >= count
        return bool(self.noise)

    def _own_rates(self, trigger: int, loudness: Floats) -> list[OwnRate]:
        days = self.run_pool.live_days
        false = [f for f in self.screen.at_floor if not f.is_real and f.status != "loud"]
        others = np.sort(loudness_of([found.candidate for found in false])[:, trigger])
        # A false candidate counts against itself, however its loudness was rounded.
        counts = len(others) - np.searchsorted(others, loudness * (1 - 1e-9))
        has_loud = len(others) and others[-1] > self.screen.loud_levels[trigger]
        curve = [max(self.noise[trigger].expect(x, x).per_day, 1e-200) for x in LEVELS]
        fitted = np.exp(np.interp(loudness, LEVELS, np.log(curve)))
        rates = []
        for level, count, per_day in zip(loudness, counts.tolist(), fitted.tolist(), strict=True):
            if level == 0:  # this trigger did not see it
                rates.append(OwnRate(np.inf, "limit"))
            elif count >= ENOUGH_TO_COUNT or (count and has_loud and count / days > per_day):
                rates.append(OwnRate(count / days, "counted"))
            elif not self._has_quiet_images(MIN_IMAGES_TO_RANK):
                rates.append(OwnRate(counted_rate(count, days).high, "limit"))
            elif per_day < LOWEST_PER_DAY:
                rates.append(OwnRate(LOWEST_PER_DAY, "limit"))
            else:
                rates.append(OwnRate(per_day, "extrapolated"))
        return rates


def bisect(is_met: Callable[[float], bool], met: float, unmet: float, steps: int = 14) -> float:
    """The value nearest `unmet` for which the condition still holds."""
    for _ in range(steps):
        middle = (met + unmet) / 2
        met, unmet = (middle, unmet) if is_met(middle) else (met, middle)
    return met


def _loud_note(false: list[Screened]) -> str:
    loud = sum(found.status == "loud" for found in false)
    if not loud:
        return ""
    return (
        f"Too loud for noise and not yet classed: {loud} of these {len(false)}. "
        "They count as false until they are classed as real."
    )
