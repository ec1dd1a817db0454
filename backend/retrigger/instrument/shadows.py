"""The open share of squares laid on a grid of mask cells, computed exactly."""

import numpy as np

from retrigger.arrays import Flags, Floats, Integers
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
        top, row_weights = _overlaps(edges_mm[0], centres_mm[0] + shifts_mm[index, 0], side_mm)
        left, weights = _overlaps(edges_mm[1], centres_mm[1] + shifts_mm[index, 1], side_mm)
        # Each row of cells as the columns of squares see it, then those rows as the squares do.
        bands, last_cell = np.zeros((len(cells), columns)), cells.shape[1] - 1
        for band in range(top[0], min(top[-1] + row_weights.shape[1], len(cells))):
            band_line, cell_line = bands[band], cells[band]
            for step in range(weights.shape[1]):
                for column in range(columns):
                    cell = np.uint64(min(left[column] + step, last_cell))
                    band_line[column] += weights[column, step] * cell_line[cell]
        for row in range(rows):
            for step in range(row_weights.shape[1]):
                if row_weights[row, step]:
                    weight, line = row_weights[row, step], shares[index, row]
                    band_line = bands[top[row] + step]
                    for column in range(columns):
                        line[column] += weight * band_line[column]
    return shares


@njit(cache=True)
def open_at(
    cells: Floats, edges_mm: tuple[Floats, Floats], row_mm: Floats, column_mm: Floats
) -> Flags:
    """Whether each point lies in an open cell."""
    is_open = np.zeros(len(row_mm), dtype=np.bool_)
    row_edges, column_edges = edges_mm
    for index in range(len(row_mm)):
        down, across = row_mm[index], column_mm[index]
        if row_edges[0] < down <= row_edges[-1] and column_edges[0] < across <= column_edges[-1]:
            is_open[index] = cells[_cell_at(row_edges, down), _cell_at(column_edges, across)] > 0
    return is_open


@njit(forceinline=True, _nrt=False)
def _cell_at(edges_mm: Floats, place_mm: float) -> int:
    """Cells are nearly even, so a guess from their mean width is at most a step or two off."""
    cells = len(edges_mm) - 1
    cell = min(int((place_mm - edges_mm[0]) * (cells / (edges_mm[-1] - edges_mm[0]))), cells - 1)
    while edges_mm[cell] >= place_mm:
        cell -= 1
    while edges_mm[cell + 1] < place_mm:
        cell += 1
    return cell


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
