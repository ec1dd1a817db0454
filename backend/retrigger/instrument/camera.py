"""The geometry of shadows. Directions here are unit vectors in the camera's frame.

The mask is thin and opaque, and everything around it is closed.
"""

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from retrigger.arrays import Flags, Floats, Singles
from retrigger.instrument.model import Instrument, Mask
from retrigger.instrument.shadows import open_at, open_shares


def _cell_edges_mm(mask: Mask, cells: int) -> Floats:
    widths_mm = np.full(cells, mask.cell_mm)
    widths_mm[cells // 2] = mask.cross_mm or mask.cell_mm
    return np.append(0, np.cumsum(widths_mm)) - widths_mm.sum() / 2


def _centres_mm(count: int, pitch_mm: float) -> Floats:
    return (np.arange(count) - (count - 1) / 2) * pitch_mm


class Camera:
    """An instrument's optics: which pixels a direction lights, and where it lies in the image."""

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        detector = instrument.detector
        self.shape = detector.shape
        self._cells = instrument.mask.open_cells.astype(float)
        self._edges_mm = tuple(_cell_edges_mm(instrument.mask, n) for n in self._cells.shape)
        self._pixels_mm = tuple(_centres_mm(size, detector.pitch_mm) for size in self.shape)

        grid_mm = []
        for edges_mm, pixels in zip(self._edges_mm, self.shape, strict=True):
            size = int(np.ceil(2 * edges_mm[-1] / detector.pitch_mm - 1e-6))
            size += (size - pixels) % 2  # so that the two grids line up on axis
            grid_mm.append(_centres_mm(size, detector.pitch_mm))
        self.resampled_mask: Floats = open_shares(
            self._cells, self._edges_mm, tuple(grid_mm), detector.pitch_mm, np.zeros((1, 2))
        )[0]
        """The open fraction on a grid of the detector's pitch."""
        mask_rows, mask_columns = self.resampled_mask.shape
        self.sky_shape = (self.shape[0] + mask_rows - 1, self.shape[1] + mask_columns - 1)

    def shift_mm(self, direction: Floats) -> tuple[Floats, Floats]:
        """From a pixel to the point of the mask it looks through; infinite from behind."""
        axes, height_mm = self.instrument.axes, self.instrument.mask.height_mm
        in_front = direction[..., 0] > 1e-6
        lever_mm = height_mm / np.where(in_front, direction[..., 0], 1)
        row_mm = axes.row_sign * lever_mm * direction[..., 2] + axes.row_offset_mm
        column_mm = axes.column_sign * lever_mm * direction[..., 1] + axes.column_offset_mm
        return np.where(in_front, row_mm, np.inf), np.where(in_front, column_mm, np.inf)

    def sky_pixel(self, direction: Floats) -> tuple[Floats, Floats]:
        """Fractional (row, column) in the sky image, counted from 0."""
        row_mm, column_mm = self.shift_mm(direction)
        pitch_mm = self.instrument.detector.pitch_mm
        rows, columns = self.sky_shape
        return row_mm / pitch_mm + (rows - 1) / 2, column_mm / pitch_mm + (columns - 1) / 2

    def direction(self, row: ArrayLike, column: ArrayLike) -> Floats:
        """The inverse of `sky_pixel`."""
        axes, height_mm = self.instrument.axes, self.instrument.mask.height_mm
        row_mm, column_mm = self._pixel_shift_mm(row, column)
        z = axes.row_sign * (row_mm - axes.row_offset_mm) / height_mm
        y = axes.column_sign * (column_mm - axes.column_offset_mm) / height_mm
        length = np.sqrt(1 + y * y + z * z)
        vector = np.empty((*length.shape, 3))
        vector[..., 0], vector[..., 1], vector[..., 2] = 1 / length, y / length, z / length
        return vector

    @cached_property
    def sky_directions(self) -> Singles:
        """Of every sky pixel, with shape (3, rows, columns)."""
        vectors = self.direction(*np.indices(self.sky_shape))
        return np.ascontiguousarray(np.moveaxis(vectors, -1, 0), dtype=np.float32)

    def illumination(self, direction: Floats) -> Floats:
        """The lit share of each pixel's active area, with shape (..., rows, columns)."""
        return self._shadow(*self.shift_mm(direction))

    def illumination_at(self, row: ArrayLike, column: ArrayLike) -> Floats:
        """As `illumination`, for fractional sky pixels."""
        return self._shadow(*self._pixel_shift_mm(row, column))

    def pixel_share(self, direction: Floats) -> Floats:
        """Counts in one fully lit pixel, per count that the same source would give on axis."""
        return np.maximum(direction[..., 0], 0) / self._lit_pixels_on_axis

    def coded_fraction(self, direction: Floats) -> Floats:
        """The share of the detector that sees this direction through the mask, open or closed."""
        rows, columns = self._within_mask(self.shift_mm(direction))
        return rows.mean(axis=-1) * columns.mean(axis=-1)

    def coded_pixels_at(self, row: float, column: float) -> Flags:
        """The detector pixels that see a sky pixel through the mask, open or closed."""
        rows, columns = self._within_mask(self._pixel_shift_mm(row, column))
        return rows[:, None] & columns

    def is_open(self, row_mm: Floats, column_mm: Floats) -> Flags:
        """Whether a ray passes the mask's plane at these distances from its centre."""
        points_mm = (np.ascontiguousarray(each, dtype=float) for each in (row_mm, column_mm))
        return open_at(self._cells, self._edges_mm, *points_mm)

    @cached_property
    def _lit_pixels_on_axis(self) -> float:
        lit = self.illumination(np.array([1.0, 0.0, 0.0]))
        return float(lit[self.instrument.detector.present].sum())

    def _within_mask(self, shifts_mm: tuple[Floats, Floats]) -> list[Flags]:
        axes = zip(self._pixels_mm, shifts_mm, self._edges_mm, strict=True)
        return [np.abs(pixels + shift[..., None]) < edges[-1] for pixels, shift, edges in axes]

    def _pixel_shift_mm(self, row: ArrayLike, column: ArrayLike) -> tuple[Floats, Floats]:
        pitch_mm = self.instrument.detector.pitch_mm
        rows, columns = self.sky_shape
        return (
            (np.asarray(row, float) - (rows - 1) / 2) * pitch_mm,
            (np.asarray(column, float) - (columns - 1) / 2) * pitch_mm,
        )

    def _shadow(self, row_mm: Floats, column_mm: Floats) -> Floats:
        shifts_mm = np.empty((*np.broadcast(row_mm, column_mm).shape, 2))
        shifts_mm[..., 0], shifts_mm[..., 1] = row_mm, column_mm
        geometry = self._cells, self._edges_mm, self._pixels_mm, self.instrument.detector.active_mm
        shadows = open_shares(*geometry, shifts_mm.reshape(-1, 2))
        return shadows.reshape(*shifts_mm.shape[:-1], *self.shape)


@lru_cache(maxsize=16)
def camera_of(instrument: Instrument) -> Camera:
    return Camera(instrument)
