import numpy as np
import pytest

from retrigger.observation.intervals import Intervals
from retrigger.simulation.orbit import SVOM_ORBIT
from retrigger.trigger.count_rate.background import STEP_BINS, ZONES, build_counts
from retrigger.trigger.count_rate.excesses import (
    _best_channel,
    _scan,
    count_limit,
    find_excesses,
    significance,
)
from tests.support import skies
from tests.support.skies import ONE_STRIP, START, burst, observe, search, with_counts

RATES_ONLY = ONE_STRIP.replace(image_trigger={"enabled": False})


@pytest.fixture(scope="module")
def quiet():
    return observe(90)


def module(row, column):
    return [80 * (row + i) + column + j for i in range(4) for j in range(8)]


def excesses_of(rate_per_s, floor=4.75, seed=0):
    """For a light curve in 10 ms bins, shared evenly by the quadrants."""
    mean = np.broadcast_to(rate_per_s[:, None, None] / 400, (len(rate_per_s), 4, 1))
    counts = np.random.default_rng(seed).poisson(mean).astype(np.int32)
    return find_excesses(
        build_counts(counts, np.full(len(counts), 0.01), 64), 0, len(counts), floor
    )


def test_the_background_follows_the_earths_modulation():
    time_s = np.arange(128 * 1024) / 100
    rising = 2400 - 2000 * np.cos(2 * np.pi * time_s / 2900)
    assert all(snr < 5.5 for snr, *_ in excesses_of(rising))


@pytest.mark.parametrize("rate_per_s", [20, 4000])
def test_significances_are_not_overstated(rate_per_s):
    """No more windows pass than independent Gaussian trials would give, even with few counts."""
    bins = 64 * 1024
    trials, tail_at_4_sigma = 3 * bins * len(ZONES), 3.2e-5
    found = len(excesses_of(np.full(bins, float(rate_per_s)), floor=4))
    assert 0.05 < found / (trials * tail_at_4_sigma) < 1


@pytest.mark.parametrize("floor", [3.5, 4.75, 20.0])
def test_no_count_under_the_limit_is_significant(floor):
    for expected in np.geomspace(1e-4, 1e7, 300):
        assert significance(float(count_limit(expected, floor)), expected, 1.0) <= floor


def test_the_screen_loses_no_window():
    """On a falling rate with a gap and a burst, against the test of every window in turn."""
    rate = np.linspace(6000, 300, 40 * STEP_BINS)
    rate[3000:3100] += 900
    exposure_s = np.full(len(rate), 0.01)
    exposure_s[2000:2300] = 0
    mean = np.broadcast_to((rate * exposure_s / 4)[:, None, None], (len(rate), 4, 2))
    counts = build_counts(np.random.default_rng(0).poisson(mean).astype(np.int32), exposure_s, 20)
    expected = {
        (start, scale)
        for scale in range(12)
        for start in range(0, len(rate) + 1 - 2**scale, max(2**scale // 2, 1))
        if start >= 500 and _best_channel(np.empty(6), counts, start, scale, 3.5)
    }
    found = _scan(counts, 500, len(rate), 3.5)
    assert len(expected) > 30 and set(map(tuple, found[:, 1:3])) == expected


def test_a_bright_burst_does_not_blind_the_next_minute():
    rate = np.full(128 * 128, 4000.0)
    rate[9000:9200] += 100_000
    rate[10_240:11_264] += 300  # 3072 counts over a background of 40,960
    [late] = [e for e in excesses_of(rate) if e[1] == 10_240 and e[2] == 10]
    assert late[5] == pytest.approx(40_960, rel=0.015)


@pytest.mark.parametrize(("duration_s", "counts"), [(0.01, 150), (0.3, 300), (5, 1200)])
def test_a_short_burst_is_found_near_its_own_timescale(duration_s, counts):
    truth = burst(90.2, 110.5, 60.003, duration_s, counts)
    [found] = search(observe(90, truth), RATES_ONLY)[1]
    assert 0.5 <= (found.best["tstop"] - found.best["tstart"]) / duration_s <= 4.1
    assert skies.offset_arcmin(found.best, truth.ra_deg, truth.dec_deg) < 15


def test_a_burst_at_the_edge_of_the_field_is_seen_in_its_zone():
    results, [_] = search(observe(90, burst(35, 165, 60, 0.3, 2500)), RATES_ONLY)
    best = results.excesses[np.argmax(results.excesses["excess_snr"])]
    assert list(ZONES)[best["zone"]] == "high rows, low columns"


@pytest.mark.parametrize(
    "pixels",
    [
        range(6400),
        range(800, 880),
        [1234],
        [81, 82, 83, 161, 162, 163, 241, 242, 243],
        module(0, 0),
        module(76, 32),
        module(40, 24),
    ],
    ids=["everywhere", "a track", "one pixel", "a patch", "corner module", "edge module", "module"],
)
@pytest.mark.parametrize("counts", [60, 300, 3000])
def test_a_particle_spike_or_noisy_pixel_gives_no_candidate(quiet, pixels, counts):
    rng = np.random.default_rng(counts)
    spike = with_counts(quiet, 60 + 0.02 * rng.random(counts), rng.choice(pixels, counts))
    results, candidates = search(spike)
    assert len(results.excesses) > 0 or len(results.hot_pixels) > 0
    assert not candidates


def test_the_end_of_a_gap_is_no_excess():
    observation = observe(170, orbit=SVOM_ORBIT)
    observation.good_time -= Intervals([(START + 60.004, START + 100.507)])
    assert np.all(search(observation, RATES_ONLY)[0].excesses["excess_snr"] < 5.5)


def test_imaging_is_bounded_in_a_storm(quiet):
    rng = np.random.default_rng(0)
    times = np.repeat(41.5 + 0.9 * np.arange(20), 100 + 10 * np.arange(20))
    storm = with_counts(quiet, times, rng.integers(0, 6400, len(times)))
    results, _ = search(storm, RATES_ONLY.replace(rate_trigger={"max_images_per_cycle": 5}))
    excesses = results.excesses[results.excesses["tstart"] > START + 40.95]
    assert excesses["imaged"].sum() == 5 and (~excesses["imaged"]).sum() >= 15
    assert np.isnan(excesses["snr_max"][~excesses["imaged"]]).all()
