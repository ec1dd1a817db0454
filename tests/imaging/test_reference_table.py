"""Figures from an independent NumPy implementation, with the real mask and no Earth."""

import numpy as np
import pytest

from retrigger.imaging.cleaning import Cleaner
from retrigger.imaging.deconvolution import Deconvolver
from retrigger.imaging.statistics import measure, snr_image
from retrigger.instrument.camera import camera_of
from retrigger.parameters.model import Cleaning
from retrigger.simulation.shadowgrams import MeanShadowgrams
from tests.support import skies

# Standard deviation at 20.48 s and at 1310.72 s; S/N of 4000 on-axis counts in 20.48 s.
TABLE = [
    ("none", "h3", 3, 1.07, 3.10, 14.35),
    ("fit", "h3", 3, 1.00, 1.01, 14.34),
    ("wavelet", "h3", 2, 0.77, 0.77, 10.34),
    ("wavelet", "h3", 3, 0.95, 1.00, 13.44),
    ("wavelet", "h3", 4, 0.99, 1.21, 14.15),
    ("wavelet", "h5", 2, 0.88, 0.89, 12.27),
    ("wavelet", "h5", 3, 0.98, 1.08, 14.01),
    ("wavelet", "h5", 4, 1.00, 1.41, 14.29),
]


@pytest.fixture(scope="module")
def background(real_eclairs):
    simulator = MeanShadowgrams(skies.flight(30, real_eclairs))
    return simulator.shadowgrams(0, 0, np.array([20.48]), [skies.PAPER.strips[2]])[0, 0]


def test_the_background_is_the_tables(background):
    assert background.sum() / 20.48 == pytest.approx(4356, rel=0.005)


@pytest.mark.parametrize(("method", "name", "scale", "short", "long", "snr"), TABLE)
def test_reference_values(real_eclairs, background, method, name, scale, short, long, snr):
    camera, used = camera_of(real_eclairs), np.ones((80, 80), dtype=bool)
    cleaning = Cleaning(method=method, wavelet_filter=name, wavelet_scale=scale)
    cleaner = Cleaner(cleaning, used, np.zeros((0, 80, 80), np.float32))
    deconvolver, rng = Deconvolver(camera, used, 50), np.random.default_rng(0)

    def image(raw):
        return deconvolver(cleaner(raw.astype(np.float32))[0], raw.astype(np.float32))

    for cycles, expected in ((1, short), (64, long)):
        images = [image(rng.poisson(cycles * background)) for _ in range(20)]
        std = np.mean([measure(sky, deconvolver.coded).snr_std for sky in images])
        assert std == pytest.approx(expected, abs=0.03 * (expected if expected > 1.2 else 1))

    # The table's S/N is a mean of 20 noisy images, so it is itself uncertain by 0.22.
    lit = camera.illumination_at(99, 99)
    assert snr_image(image(background + 4000 * lit / lit.sum()))[99, 99] == pytest.approx(
        snr, abs=0.45
    )
