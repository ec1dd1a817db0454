from itertools import combinations

import numpy as np
import pytest
from scipy.signal import correlate

from retrigger.instrument.builtin import eclairs, isgri
from retrigger.instrument.decoys import QUADRANT_DECOYS, decoy_instrument, period_cells


def best_likeness(first, second):
    """The highest correlation at any shift, as a share of the pattern's own."""
    first, second = (cells - cells.mean() for cells in (first, second))
    return correlate(first, second).max() / np.sum(first**2)


def with_like_quadrants():
    cells = eclairs().mask.open_cells
    cells[24:, 24:] = np.rot90(cells[:23, :23])
    cells[:23, 24:] = cells[:23, :23].T
    return eclairs().with_mask(cells)


@pytest.mark.parametrize("instrument", [eclairs(), isgri(), with_like_quadrants()])
@pytest.mark.parametrize("number", [1, 2, 17, QUADRANT_DECOYS + 1])
def test_a_decoy_is_as_open_as_the_mask_and_unlike_it_at_every_shift(instrument, number):
    true, decoy = instrument.mask.open_cells, decoy_instrument(instrument, number).mask.open_cells
    assert decoy.mean() == pytest.approx(true.mean(), abs=0.015)
    assert best_likeness(true, decoy) < 0.13
    assert period_cells(decoy) == period_cells(true)


def test_no_two_decoys_show_the_same_quadrant_in_one_corner():
    decoys = [decoy_instrument(eclairs(), 1 + n).mask.open_cells for n in range(QUADRANT_DECOYS)]
    assert not any(decoy[23].any() or decoy[:, 23].any() for decoy in decoys)
    for corner in (np.s_[:23, :23], np.s_[:23, 24:], np.s_[24:, :23], np.s_[24:, 24:]):
        assert not any(np.array_equal(a[corner], b[corner]) for a, b in combinations(decoys, 2))
