import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from retrigger.observation.intervals import Intervals

PAIRS = st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), max_size=6)


def seconds(pairs):
    return {second for start, stop in pairs for second in range(int(start), int(stop))}


@given(PAIRS, PAIRS)
def test_intervals_behave_as_sets_of_seconds(first, second):
    a, b = Intervals(first), Intervals(second)
    assert seconds(a | b) == seconds(first) | seconds(second)
    assert seconds(a & b) == seconds(first) & seconds(second)
    assert seconds(a - b) == seconds(first) - seconds(second)
    assert a.duration_s == len(seconds(first))
    assert set(np.flatnonzero(a.contains(np.arange(21)))) == seconds(first)
    assert set(np.flatnonzero(a.exposure_s(np.arange(22.0)))) == seconds(first)


def test_touching_intervals_join_and_unusable_ones_are_dropped():
    assert list(Intervals([(2, 3), (1, 2), (5, 5), (9, 8), (np.nan, 4)])) == [(1, 3)]
