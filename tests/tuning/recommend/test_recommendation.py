from dataclasses import replace

import numpy as np
import pytest

from retrigger.candidates.records import PEAK
from retrigger.errors import RetriggerError
from retrigger.tuning.compare.changes import assess_change
from retrigger.tuning.injections.efficiency import (
    efficiency,
    efficiency_report,
    flux_level,
    fraction,
)
from retrigger.tuning.injections.placement import Injection
from retrigger.tuning.injections.populations import BurstModel
from retrigger.tuning.injections.trials import Trial
from retrigger.tuning.pooling import pool
from retrigger.tuning.recommend.recommendation import recommend
from retrigger.tuning.thresholds import with_levels
from tests.support.white_noise import PARAMETERS, classed, noise_run, true_rate, uniform, with_burst


def trial(number, snr, tstop=20.0):
    """A burst that only strip 2 sees, at the shortest scale."""
    peaks = np.zeros(int(snr > 5), PEAK)
    peaks["strip"], peaks["snr"], peaks["snr_std"], peaks["tstop"] = 2, snr, 1, tstop
    model = BurstModel(duration_s=10, alpha=-1, beta=-2.3, peak_kev=100)
    zeros = dict.fromkeys(("seed", "on_axis_counts", "ra_deg", "dec_deg", "off_axis_deg"), 0)
    injection = Injection(number=number, model=model, flux=snr, tstart=5, coded_fraction=1, **zeros)
    return Trial(injection, 0, snr, peaks)


@pytest.mark.parametrize("budget", [0.1, 1, 30])
def test_the_true_rate_is_near_the_budget(budget):
    chosen = recommend(pool([with_burst(noise_run(6), 300, 25)]), PARAMETERS, budget)
    assert chosen.rate.low < true_rate(chosen.parameters) < chosen.rate.high < 3 * budget
    assert chosen.rate.per_day <= budget
    assert chosen.held_out.agrees
    assert chosen.held_out.rate.live_days == pytest.approx(0.25 / 4, rel=0.01)
    assert [round(one.snr) for one in chosen.presumed_real] == [25]


def test_held_out_data_have_no_say_and_show_a_change_in_the_noise():
    run = noise_run(6)
    images, peaks = run.results.images.copy(), run.results.peaks
    images["snr_max"][images["tstart"] > 4.5 * 3600] *= 1.06
    worse = replace(run, results=replace(run.results, images=images, peaks=peaks))
    usual, chosen = (recommend(pool([one]), PARAMETERS, 1) for one in (run, worse))
    assert chosen.parameters == usual.parameters
    assert not chosen.held_out.agrees


def test_thresholds_lie_on_the_grid_and_still_meet_the_budget():
    def to_quarters(parameters):
        image = np.round(np.array(parameters.image_trigger.snr_thresholds) * 4) / 4
        return with_levels(parameters, [image, np.full((4, 12), np.nan)])

    chosen = recommend(pool([noise_run(6)]), PARAMETERS, 1, rounding=to_quarters)
    assert to_quarters(chosen.parameters) == chosen.parameters
    assert 0.5 < chosen.rate.per_day <= 1


def test_injections_draw_the_budget_to_the_cells_that_see_them():
    snr = np.random.default_rng(0).uniform(4.5, 7.5, 400)
    chosen = recommend(pool([noise_run(6)]), PARAMETERS, 1, list(map(trial, range(400), snr)))
    assert chosen.rate.low < true_rate(chosen.parameters) < chosen.rate.high
    assert chosen.held_out.efficiency.total == 100
    assert chosen.held_out.efficiency.value > chosen.held_out.even_share_efficiency.value + 0.1
    assert np.max(chosen.parameters.image_trigger.snr_thresholds) < 7


@pytest.mark.parametrize(
    ("hours", "budget", "explanation"),
    [
        (6, 0, "impossible"),
        (6, -1, "impossible"),
        (6, float("nan"), "impossible"),
        (6, 1e-6, "too little data"),
        (6, 5000, "below what was stored"),
        (0.03, 1, "too little data"),
    ],
)
def test_an_impossible_request_is_explained(hours, budget, explanation):
    with pytest.raises(RetriggerError, match=explanation):
        recommend(pool([noise_run(hours)]), PARAMETERS, budget)


def test_loud_artefacts_make_a_small_budget_impossible():
    run = with_burst(noise_run(6, nature_of=classed("artefact")), 300, 40)
    with pytest.raises(RetriggerError, match="Remove their cause"):
        recommend(pool([run]), PARAMETERS, 1)


def test_wilson_interval():
    share = fraction(8, 10)
    assert (share.low, share.high) == pytest.approx((0.5408, 0.9314), abs=1e-3)


def test_flux_levels_recover_a_known_curve_and_are_never_extrapolated():
    rng = np.random.default_rng(1)
    flux = np.exp(rng.uniform(-3, 3, 3000))
    found = rng.random(3000) < 1 / (1 + (2 / flux) ** 3)
    for level, truth in ((0.5, 2), (0.9, 2 * 9 ** (1 / 3))):
        assert flux_level(flux, found, level).flux == pytest.approx(truth, rel=0.1)
    assert "not reached" in flux_level(flux[flux < 2], found[flux < 2], 0.9).explanation


def test_the_report_gives_delays_and_loud_misses():
    trials = [trial(0, 9), trial(1, 6), replace(trial(2, 4), expected_snr=30)]
    report = efficiency_report(trials, PARAMETERS)
    assert (report.delays_s, report.loud_misses) == ([15, None, None], [2])
    assert efficiency(trials, uniform(5.5)).found == 2


def test_a_change_lists_the_confirmed_bursts_that_it_loses():
    run = with_burst(
        with_burst(noise_run(6, nature_of=classed("real")), 100, 8), 600, 7, ra_deg=130
    )
    campaigns = {None: {"short": [trial(0, 7)], "longer": [trial(0, 7), trial(1, 12)]}}
    change = assess_change([run], PARAMETERS, uniform(9), campaigns)
    assert (change.before.candidates, change.after.candidates) == (2, 0)
    assert (change.compared, change.lost_count, change.gained_count) == (True, 2, 0)
    assert [one.snr for one in change.confirmed_lost] == [8]
    assert (change.before.efficiency.found, change.after.efficiency.found) == (2, 1)


def test_a_change_of_processing_needs_a_run_of_each():
    wavelet = PARAMETERS.replace(cleaning={"method": "wavelet"})
    old = with_burst(noise_run(1, nature_of=classed("real")), 100, 8)
    alone = assess_change([old], PARAMETERS, wavelet)
    assert (alone.compared, alone.after.rate) == (False, None)
    assert "No linked run" in alone.after.explanation
    new = with_burst(noise_run(1, parameters=wavelet), 50, 9, ra_deg=140)
    both = assess_change([old, new], PARAMETERS, wavelet)
    assert (both.gained_count, len(both.confirmed_lost)) == (1, 1)
    elsewhen = assess_change(
        [old, noise_run(1, tstart=1e6, parameters=wavelet)], PARAMETERS, wavelet
    )
    assert (elsewhen.compared, elsewhen.lost_count) == (False, 0)
