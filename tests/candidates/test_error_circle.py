import pytest

from retrigger.candidates.error_circle import deep_r90_arcmin, r90_arcmin
from retrigger.instrument.builtin import eclairs
from retrigger.instrument.camera import camera_of

ON_AXIS = camera_of(eclairs().replace(r90_systematic_arcmin=0)), 99, 99


def test_a_bright_peak_follows_the_masks_law_and_a_marginal_one_gets_more():
    assert 100 * r90_arcmin(*ON_AXIS, 100) == pytest.approx(67, abs=0.5)
    assert 7 * r90_arcmin(*ON_AXIS, 7) == pytest.approx(78, abs=1)
    assert deep_r90_arcmin(*ON_AXIS, 7) > r90_arcmin(*ON_AXIS, 7)


@pytest.mark.parametrize("snr", [-1, 0, 3, 4])
def test_the_faintest_peak_has_a_circle_of_about_a_sky_pixel(snr):
    assert r90_arcmin(*ON_AXIS, snr) == pytest.approx(34, abs=1)
