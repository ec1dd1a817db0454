"""Counting each photon once, in its band, gives what counting it for each strip gives."""

import numpy as np
import pytest

from retrigger.imaging.binning import bin_quadrants, bin_shadowgrams, quadrant_of
from retrigger.observation.photons import ENERGY_STEPS_PER_KEV
from retrigger.parameters.model import strips_of
from tests.support import skies


@pytest.mark.parametrize(
    "bands_kev",
    [[(4, 20), (4, 50), (4, 120), (20, 120)], [(5.3, 8), (30, 1000), (5.3, 8)], [(0, 15)]],
)
def test_both_binnings_count_what_numpy_counts(bands_kev):
    observation, strips = skies.observe(2 * 20.48), strips_of(*bands_kev)
    edges, photons = observation.pointings[0].cycle_edges(0, 2), observation.all_photons
    used = np.random.default_rng(0).random((2, len(strips), 80, 80)) > 0.3
    shadowgrams = bin_shadowgrams(observation, observation.good_time, edges, strips)
    quadrants = bin_quadrants(observation, observation.good_time, edges, strips, used)

    cycle = np.searchsorted(edges, photons.time, side="right") - 1
    tick = cycle * 2048 + ((photons.time - edges[cycle]) * 100).astype(int)
    energy_kev = photons.energy / ENERGY_STEPS_PER_KEV
    for slot, (low_kev, high_kev) in enumerate(bands_kev):
        inside = (low_kev <= energy_kev) & (energy_kev < high_kev)
        by_pixel = np.bincount((cycle * 6400 + photons.pixel)[inside], minlength=2 * 6400)
        np.testing.assert_array_equal(shadowgrams[:, slot].ravel(), by_pixel)
        inside &= used[:, slot].reshape(2, -1)[cycle, photons.pixel]
        cells = 4 * tick + quadrant_of(80, 80)[photons.pixel]
        by_tick = np.bincount(cells[inside], minlength=4 * 4096)
        assert by_tick.any()
        np.testing.assert_array_equal(quadrants[..., slot].ravel(), by_tick)
