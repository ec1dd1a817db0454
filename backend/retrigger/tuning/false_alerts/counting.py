"""Counting the satellite's alert sequences in pooled runs, and those of their decoys."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from retrigger.arrays import Records
from retrigger.candidates.causes import Cause
from retrigger.candidates.sequences import Sequences, explain_sequences, ratio_of
from retrigger.instrument.clock import DAY_S
from retrigger.parameters.model import ParameterSet
from retrigger.search.results import Results
from retrigger.trigger.alerts import Alerts, find_alerts
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER, MAXIMUM
from retrigger.tuning.false_alerts.screening import Screen
from retrigger.tuning.retuning import check_retunable
from retrigger.tuning.run_pool import RunData
from retrigger.tuning.thresholds import TRIGGERS


class Tally(NamedTuple):
    """Numbers of sequences, or of the slews that they request."""

    noise: int
    """False, and no louder than noise can be."""
    explained: int
    """False for some other cause, which no model of the noise and no decoy can predict."""
    presumed_real: int
    in_decoys: int


class AlertCounter:
    """Answers for any thresholds, from the maxima that the runs stored."""

    def __init__(self, screen: Screen) -> None:
        self._screen = screen
        self._run_pool = screen.run_pool
        self.sequences = lru_cache(4)(self._sequences)
        """For each run that has any, the sequences that a parameter set gives."""

    def tally(self, parameters: ParameterSet, slews: bool = False) -> Tally:
        noise = explained = presumed_real = 0
        for found in self.sequences(parameters).values():
            chosen = found.slew if slews else np.ones_like(found.slew)
            is_loud = ratio_of(found.best) > self._screen.loud_levels[found.best["trigger"]]
            is_noise = (found.cause == Cause.NOISE) & ~is_loud
            noise += int(np.sum(chosen & is_noise))
            explained += int(np.sum(chosen & found.is_false & ~is_noise))
            presumed_real += int(np.sum(chosen & found.presumed_real))
        decoys = self.decoy_alerts(parameters)
        in_decoys = len(np.unique(decoys.sequence[decoys.slew] if slews else decoys.sequence))
        return Tally(noise, explained, presumed_real, in_decoys)

    def decoy_alerts(self, parameters: ParameterSet) -> Alerts:
        return find_alerts(self._decoy_maxima, parameters)

    @cached_property
    def decoy_days(self) -> float:
        """Live time, less the share of the images that hold a signal and so are left out."""
        seconds = 0.0
        for run in self._run_pool.runs:
            images = run.results.images
            if run.decoys and len(images):
                quiet = self._screen.is_quiet(run, images, IMAGE_TRIGGER)
                share = np.average(quiet, weights=images["searched_pixels"])
                seconds += len(run.decoys) * run.results.live_s * float(share)
        return seconds / DAY_S

    @cached_property
    def _decoy_maxima(self) -> Records:
        """All in one table. Each decoy has pointings of its own, so no sequence joins two."""
        tables, first_pointing = [np.empty(0, MAXIMUM)], 0
        for run in self._run_pool.runs:
            for decoy in run.decoys:
                maxima = self._quiet_maxima(run, decoy)
                maxima["pointing"] += first_pointing
                first_pointing = int(maxima["pointing"].max(initial=first_pointing)) + 1
                tables.append(maxima)
        return np.concatenate(tables)

    def _quiet_maxima(self, run: RunData, decoy: Results) -> Records:
        """A bright source leaves no peak in a decoy, but its shadow does add to the noise."""
        maxima = decoy.maxima
        quiet = np.zeros(len(maxima), dtype=bool)
        for trigger in TRIGGERS:
            own = maxima["trigger"] == trigger
            quiet[own] = self._screen.is_quiet(run, maxima[own], trigger)
        return maxima[quiet]

    def _sequences(self, parameters: ParameterSet) -> dict[RunData, Sequences]:
        check_retunable(self._run_pool.parameters, parameters)
        loud = self._screen.loud_levels
        return {
            run: explain_sequences(alerts, run.instrument, loud, run.nature_of, run.signal_free)
            for run in self._run_pool.runs
            if len((alerts := find_alerts(run.maxima, parameters)).maxima)
        }


def searched_table(results: Results, trigger: int) -> Records:
    """The statistics of every image that one trigger searched."""
    if trigger == COUNT_RATE_TRIGGER:
        return results.excesses[results.excesses["searched_pixels"] > 0]
    return results.images
