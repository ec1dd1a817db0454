"""Real ISGRI photons, and an ECLAIRs pass ray-traced by other code through the real mask."""

import json

import numpy as np
import pytest

from retrigger.dumps.observation import DumpObservation
from retrigger.instrument.builtin import isgri
from retrigger.instrument.catalogue_files import load_catalogue
from retrigger.parameters.presets import PRESETS
from retrigger.simulation.rays import merge_photons, photons_of
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER
from tests.support.skies import offset_arcmin, search

SGR_1935 = 293.7320, 21.8967
ISGRI_ORIGIN_S = 8320.63230042977 * 86400
ISGRI_BURSTS_S = 282.3, 312.7, 336.6, 421.0, 422.0, 532.1, 570.0, 669.1, 783.3


@pytest.fixture(scope="module")
def sample(sample_dump, real_eclairs, test_data):
    folder = test_data / "eclairs"
    truth = json.loads((folder / "sample-truth.json").read_text())
    catalogue = load_catalogue(folder / "sample-catalogue.csv")
    return DumpObservation([sample_dump], real_eclairs), catalogue, truth


def assert_the_two_bursts(candidates, truth):
    assert [c.best["trigger"] for c in candidates] == [IMAGE_TRIGGER, COUNT_RATE_TRIGGER]
    for found, burst in zip(candidates, truth, strict=True):
        assert offset_arcmin(found.best, burst["ra"], burst["dec"]) < 10
        assert found.best["tstart"] < burst["tstop"] and burst["tstart"] < found.best["tstop"]


def median_std(results):
    return np.median(results.images["snr_std"][results.images["scale"] == 0])


@pytest.mark.parametrize(
    ("preset", "snr", "std"), [("paper", 20.7, 1.015), ("paper-wavelet", 19.1, 0.966)]
)
def test_the_sample_gives_exactly_its_two_bursts(sample, preset, snr, std):
    observation, catalogue, truth = sample
    results, candidates = search(observation, PRESETS[preset], catalogue)
    assert_the_two_bursts(candidates, truth)
    assert candidates[0].best["snr"] == pytest.approx(snr, rel=0.07)
    assert median_std(results) == pytest.approx(std, abs=0.01)
    images_only = PRESETS[preset].replace(rate_trigger={"enabled": False})
    assert len(search(observation, images_only, catalogue)[1]) == 1


def test_noisy_pixels_change_nothing(sample, sample_dump, real_eclairs):
    _, catalogue, truth = sample
    start, rng = sample_dump.start, np.random.default_rng(0)
    parts = [sample_dump.photons(start, sample_dump.stop)]
    for pixel, rate, since_s, for_s in (
        (812, 60, 0, 329),
        (3333, 600, 100, 90),
        (6399, 6000, 248, 4),
    ):
        times = start + since_s + for_s * rng.random(rate * for_s)
        parts.append(photons_of(times, np.full(len(times), pixel), rng.uniform(4, 30, len(times))))
    noisy, photons = DumpObservation([sample_dump], real_eclairs), merge_photons(parts)
    noisy.photons = photons.between

    results, candidates = search(noisy, PRESETS["paper"], catalogue)
    assert_the_two_bursts(candidates, truth)
    assert median_std(results) < 1.1
    assert results.hot_pixels == ((10, 12), (41, 53), (79, 79))
    unguarded = PRESETS["paper"].replace(
        pixels={"find_hot": False}, rate_trigger={"enabled": False}
    )
    assert search(noisy, unguarded, catalogue)[0].images["snr_std"].max() > 2


def test_every_listed_magnetar_burst_is_found_and_nothing_else(isgri_dump):
    _, candidates = search(DumpObservation([isgri_dump], isgri()), PRESETS["isgri"])
    assert max(offset_arcmin(candidate.best, *SGR_1935) for candidate in candidates) < 3
    assert max(candidate.best["snr"] for candidate in candidates) > 30
    assert {candidate.repeater for candidate in candidates} == {1}
    for start_s in ISGRI_BURSTS_S:
        # Starts are listed to 0.1 s, and each burst lasts at least 0.2 s.
        during = ISGRI_ORIGIN_S + start_s + 0.1
        assert any(c.best["tstart"] <= during <= c.best["tstop"] for c in candidates), start_s
