"""The open share of squares laid on a grid of mask cells, computed exactly."""

import numpy as np

from retrigger.arrays import Floats, Integers
from retrigger.compiled import njit


@njit(cache=True)
def open_shares(
    cells: Floats,
    edges_mm: tuple[Floats, Floats],
    centres_mm: tuple[Floats, Floats],
    side_mm: float,
    shifts_mm: Floats,
) -> Floats:
    """For each (row, column) shift, an image of the squares at `centres_mm` moved by it."""
    rows, columns = len(centres_mm[0]), len(centres_mm[1])
    shares = np.zeros((len(shifts_mm), rows, columns))
    for index in range(len(shifts_mm)):
        # Each row of cells as the columns of squares see it, then those rows as the squares do.
        first, weights = _overlaps(edges_mm[1], centres_mm[1] + shifts_mm[index, 1], side_mm)
        bands = np.zeros((len(cells), columns))
        for column in range(columns):
            for step in range(weights.shape[1]):
                weight, cell = weights[column, step], first[column] + step
                for band in range(len(cells) if weight else 0):
                    bands[band, column] += weight * cells[band, cell]
        first, weights = _overlaps(edges_mm[0], centres_mm[0] + shifts_mm[index, 0], side_mm)
        for row in range(rows):
            for step in range(weights.shape[1]):
                if weights[row, step]:
                    weight, line = weights[row, step], shares[index, row]
                    band_line = bands[first[row] + step]
                    for column in range(columns):
                        line[column] += weight * band_line[column]
    return shares


@njit
def _overlaps(edges_mm: Floats, centres_mm: Floats, side_mm: float) -> tuple[Integers, Floats]:
    """The first cell that each segment may touch, and its share in that cell and the next ones."""
    cells, narrowest_mm = len(edges_mm) - 1, side_mm
    for cell in range(cells):
        narrowest_mm = min(narrowest_mm, edges_mm[cell + 1] - edges_mm[cell])
    first = np.zeros(len(centres_mm), dtype=np.int64)
    weights = np.zeros((len(centres_mm), int(np.ceil(side_mm / narrowest_mm)) + 1))
    cell = 0
    for index, centre_mm in enumerate(centres_mm):
        low_mm, high_mm = centre_mm - side_mm / 2, centre_mm + side_mm / 2
        while cell < cells and edges_mm[cell + 1] <= low_mm:
            cell += 1
        first[index] = cell
        for step in range(min(weights.shape[1], cells - cell)):
            inside_mm = min(high_mm, edges_mm[cell + step + 1]) - max(low_mm, edges_mm[cell + step])
            weights[index, step] = max(inside_mm, 0) / side_mm
    return first, weights
