"""A strip's sky is its own deconvolution, whether or not it was made as a sum."""

import numpy as np
import pytest

from retrigger.imaging import strip_sums
from retrigger.imaging.pointing_imager import PointingImager
from retrigger.imaging.statistics import snr_image
from retrigger.instrument.catalogue import Catalogue
from retrigger.observation.intervals import Intervals
from retrigger.parameters.model import Strip
from retrigger.simulation.shadowgrams import ShadowgramSimulator
from tests.support import skies

SOFT_AND_HARD = Catalogue(
    sources=(
        skies.source("soft", 61.3, 140.8, 12000, photon_index=3.5),
        skies.source("hard", 120.5, 88.1, 3000, photon_index=1.0),
    )
)


def strips(*bands_kev):
    return [Strip(e_min_kev=low, e_max_kev=high) for low, high in bands_kev]


def test_a_strip_has_parts_only_if_two_others_tile_it():
    assert strip_sums.parts_of(skies.PAPER.strips) == {2: (0, 3)}
    assert strip_sums.parts_of(strips((4, 120), (4, 20), (25, 120))) == {}
    assert strip_sums.parts_of(strips((4, 120), (4, 50), (20, 120))) == {}


def test_a_part_that_is_itself_a_sum_comes_before_its_whole():
    parts = strip_sums.parts_of(strips((4, 120), (4, 50), (50, 120), (4, 20), (20, 50)))
    assert list(parts.items()) == [(1, (3, 4)), (0, (1, 2))]


def first_frames(parameters, spoil):
    observation = ShadowgramSimulator(skies.flight(20.48), SOFT_AND_HARD)
    good_time = Intervals([(skies.START, skies.START + 20.48)])
    imager = PointingImager(observation, good_time, parameters, SOFT_AND_HARD, parameters.strips, 0)
    spoil(block := imager.block(0))
    occultation = imager.occultations(block)[0]
    return [
        strip.clean(imager.cycle_shadowgram(block, 0, slot), occultation)
        for slot, strip in enumerate(imager.strip_imagers)
    ]


def drop_a_soft_pixel(block):
    block.used[0, 0, 40, 40] = False


def add_a_count(block):
    block.raw[0, 2, 40, 40] += 1


@pytest.mark.parametrize("method", ["fit", "wavelet"])
@pytest.mark.parametrize(
    ("fitted_sources", "spoil", "deconvolutions"),
    [
        pytest.param(2, lambda block: None, 3, id="the strips add up"),
        pytest.param(1, lambda block: None, 4, id="each fits its own brightest source"),
        pytest.param(2, drop_a_soft_pixel, 4, id="a pixel is hot in one"),
        pytest.param(2, add_a_count, 4, id="they differ by one count"),
    ],
)
def test_the_sum_is_used_only_where_it_is_the_same_sky(
    monkeypatch, method, fitted_sources, spoil, deconvolutions
):
    parameters = skies.PAPER.replace(cleaning={"method": method, "fitted_sources": fitted_sources})
    frames = first_frames(parameters, spoil)
    deconvolve, done = strip_sums._deconvolve, []
    monkeypatch.setattr(strip_sums, "_deconvolve", lambda f: done.append(f) or deconvolve(f))
    found = strip_sums.deconvolve_strips(frames, strip_sums.parts_of(parameters.strips))
    assert len(done) == deconvolutions
    for frame, sky in zip(frames, found, strict=True):
        np.testing.assert_allclose(snr_image(sky), snr_image(deconvolve(frame)), atol=2e-3)
