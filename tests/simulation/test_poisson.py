import numpy as np
import pytest
from scipy import stats

from retrigger.simulation.poisson import draw_poisson


@pytest.mark.parametrize("mean", [0.02, 0.124, 1.1, 14.37, 128.0, 128.2, 700.06])
def test_counts_follow_the_poisson_law(mean):
    counts = draw_poisson(np.full(1_000_000, mean, np.float32), 1).astype(int)
    low, high = (int(value) for value in stats.poisson.ppf([2e-5, 1 - 2e-5], mean))
    observed = np.bincount(np.clip(counts, low, high) - low)
    below = stats.poisson.cdf(np.arange(low, high), mean)
    expected = len(counts) * np.diff(below, prepend=0, append=1)
    assert stats.chisquare(observed, expected).pvalue > 1e-3


def test_neighbours_and_keys_are_independent_and_a_key_repeats():
    means = np.full(400_000, 14.1, np.float32)
    first, second = draw_poisson(means, 5, 0), draw_poisson(means, 5, 1)
    limit = 4 / np.sqrt(len(means))
    assert abs(np.corrcoef(first, second)[0, 1]) < limit
    for lag in (1, 80, 1024, 6400):
        assert abs(np.corrcoef(first[lag:], first[:-lag])[0, 1]) < limit
    assert np.array_equal(first, draw_poisson(means, 5, 0))


def test_a_mean_of_zero_gives_nothing():
    assert not draw_poisson(np.zeros((300, 400), np.float32), 0).any()


@pytest.mark.parametrize("mean", [-1, np.nan, np.inf])
def test_impossible_means_are_refused(mean):
    with pytest.raises(ValueError, match="Poisson means"):
        draw_poisson(np.array([1, mean], np.float32), 0)
