import numpy as np
import pytest

from retrigger.imaging.cleaning import Cleaner
from retrigger.imaging.wavelet import WaveletFilter
from retrigger.instrument.builtin import eclairs
from retrigger.instrument.camera import camera_of
from retrigger.parameters.model import Cleaning
from tests.support.oracle import approximation

CAMERA = camera_of(eclairs())
ALL = np.ones((80, 80), dtype=bool)
SOME = np.random.default_rng(0).random((80, 80)) > 0.15
NO_SHADOWS = np.zeros((0, 80, 80), dtype=np.float32)


def shadows(*pixels):
    return CAMERA.illumination_at(*np.transpose(pixels)).astype(np.float32)


@pytest.mark.parametrize("name", ["h3", "h5"])
@pytest.mark.parametrize("scale", range(1, 7))
def test_wavelet_planes_sum_to_the_input(name, scale):
    image = np.random.default_rng(scale).poisson(13, (80, 80)).astype(np.float32)
    planes_kept = WaveletFilter(ALL, name, scale)(image)
    np.testing.assert_allclose(planes_kept + approximation(image, name, scale), image, atol=1e-4)


@pytest.mark.parametrize("method", ["fit", "wavelet", "none"])
def test_dead_pixels_are_not_taken_for_zero_counts(method):
    cleaned, _ = Cleaner(Cleaning(method=method), SOME, NO_SHADOWS)(np.float32(100) * SOME)
    assert np.abs(cleaned).max() < 1e-3


def test_the_fit_removes_any_quadratic():
    i, j = np.indices((80, 80))
    surface = (30 + 0.2 * i - 0.1 * j + 0.003 * i * j - 0.002 * i**2 + 0.001 * j**2) * SOME
    cleaned, _ = Cleaner(Cleaning(), SOME, NO_SHADOWS)(surface.astype(np.float32))
    assert np.abs(cleaned).max() < 1e-3


@pytest.mark.parametrize("method", ["fit", "wavelet"])
def test_known_sources_are_measured_and_removed(method):
    lit = shadows((99.3, 120.6), (30.2, 170.9))
    shadowgram = (13 + 40 * lit[0] + 700 * lit[1]) * SOME
    cleaned, amplitudes = Cleaner(Cleaning(method=method), SOME, lit)(shadowgram)
    assert amplitudes == pytest.approx([40, 700], rel=1e-4)
    assert np.abs(cleaned).max() < 0.01


@pytest.mark.parametrize("method", ["fit", "wavelet"])
def test_twin_and_unlit_sources_do_not_destabilise_the_fit(method):
    lit = shadows((90, 90), (90, 90), (90.001, 90), (1.5, 2.5), (-5, -5))
    shadowgram = np.random.default_rng(1).poisson(13 + 50 * lit[0]).astype(np.float32)
    cleaned, amplitudes = Cleaner(Cleaning(method=method), ALL, lit)(shadowgram)
    assert amplitudes[[0, 1, 2, 4]] == pytest.approx([50, 0, 0, 0], abs=1)
    assert cleaned.std() < 1.02 * np.sqrt(shadowgram.mean())
