import numpy as np
import pytest

from retrigger.candidates.flags import PeakFlag, flags_text
from retrigger.candidates.peaks import find_peaks, is_artefact_at
from retrigger.candidates.records import PEAK, as_peaks
from retrigger.dumps.observation import DumpObservation
from retrigger.imaging.exclusions import occultations
from retrigger.imaging.pixel_health import find_hot
from retrigger.imaging.statistics import measure
from retrigger.instrument.builtin import eclairs, isgri
from retrigger.instrument.camera import camera_of
from retrigger.parameters.presets import PRESETS
from retrigger.search.replay import Search
from tests.support import skies

ROW, COLUMN = np.indices((80, 80))


def sector(random):
    return (random.integers(4) == ROW // 20) & (random.integers(2) == COLUMN // 40)


def rectangle(random):
    height, width = random.integers(9, 50, 2)
    top, left = random.integers(81 - height), random.integers(81 - width)
    return ((ROW - top) // height == 0) & ((COLUMN - left) // width == 0)


def blob(random):
    row, column = random.uniform(0, 80, 2)
    return np.exp(-((ROW - row) ** 2 + (COLUMN - column) ** 2) / random.uniform(20, 400))


def track(random):
    (row, column), angle = random.uniform(10, 70, 2), random.uniform(0, np.pi)
    across = (ROW - row) * np.cos(angle) + (COLUMN - column) * np.sin(angle)
    return np.exp(-(across**2) / random.uniform(0.5, 8))


def shadow(random):
    return camera_of(eclairs()).illumination_at(*random.uniform(10, 188, 2))


@pytest.fixture(scope="module")
def imager():
    return Search(skies.observe(1), skies.ONE_STRIP, skies.NO_SOURCES).pointing_imager(0)


def loud_peaks(imager, shape, trials):
    """Each image's stack and strongest peak, where that is over 6.5."""
    random, strip = np.random.default_rng(0), imager.strip_imagers[0]
    edges = skies.START + np.array([0.0, 1.0])
    [occultation] = occultations(imager.observation, imager.field, edges)
    for _ in range(trials):
        background = 10 ** random.uniform(1.5, 5)
        loudness = random.uniform(0.8, 2.2) if shape is shadow else random.uniform(1.4, 2.3)
        extra = max(background**0.5 * 10**loudness, 60)
        pattern = shape(random).astype(float)
        counts = random.poisson(background / 6400 + extra * pattern / pattern.sum())
        used = ~find_hot(counts, np.ones((80, 80), bool), 1.4, 6)
        shadowgram = strip.weigh_pixels(counts.astype("f4"), used, 1.0)
        stack = strip.image(shadowgram, occultation)
        peaks = find_peaks(imager.field, stack, measure(stack.sky, imager.field.open_sky))
        if peaks and peaks[0].snr > 6.5:
            yield stack, peaks[0]


@pytest.mark.parametrize("shape", [sector, rectangle, blob, track])
def test_showers_and_glitches_of_any_shape_are_flagged(imager, shape):
    flagged = [peak.flags == PeakFlag.ARTEFACT for _, peak in loud_peaks(imager, shape, 200)]
    assert len(flagged) >= 15
    assert np.mean(flagged) >= 0.95


def test_sources_are_not_flagged_at_any_place_or_brightness(imager):
    flags = [peak.flags for _, peak in loud_peaks(imager, shadow, 150)]
    assert len(flags) > 120
    assert not any(flags)


@pytest.mark.parametrize(("shape", "expected"), [(sector, True), (shadow, False)])
def test_an_image_maximum_can_be_judged_by_itself(imager, shape, expected):
    stack, peak = next(loud_peaks(imager, shape, 20))
    pixel = round(peak.sky_row), round(peak.sky_column)
    assert is_artefact_at(imager.field, stack, pixel) is expected


def test_no_real_burst_of_the_magnetar_is_flagged(isgri_dump):
    """Some are a few dozen photons on an uneven detector of 16,000 pixels."""
    observation = DumpObservation([isgri_dump], isgri())
    peaks = Search(observation, PRESETS["isgri"], skies.NO_SOURCES).run().peaks
    at_source = np.hypot(peaks["ra_deg"] - 293.732, peaks["dec_deg"] - 21.897) < 0.1
    assert peaks["counts"][at_source].min() < 60
    assert not peaks["flags"][at_source].any()


def test_flags_are_words_joined_by_semicolons():
    assert flags_text(0) == ""
    assert flags_text(PeakFlag.MOON | PeakFlag.ARTEFACT) == "artefact;moon"


def test_peaks_stored_without_flags_have_none():
    stored = np.ones(2, [field for field in PEAK.descr if field[0] != "flags"])
    peaks = as_peaks(stored)
    assert peaks.dtype == PEAK
    assert peaks["snr"].tolist() == [1, 1]
    assert peaks["flags"].tolist() == [0, 0]
