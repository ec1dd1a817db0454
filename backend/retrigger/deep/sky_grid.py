"""The grid of directions on which a segment's sky images are added up.

In a pointing it is the camera's own. In a slew it is that of the middle attitude, made wider, and
each stretch's image is carried onto it: two views from one point differ by a homography.
"""

from collections.abc import Sequence

import numpy as np

from retrigger.arrays import Flags, Floats, Singles
from retrigger.compiled import njit
from retrigger.deep.segments import Segment
from retrigger.instrument.camera import Camera

_SLEW_BORDER_SHARE = 0.2


class SkyGrid:
    """Pixels fixed on the sky, for one segment."""

    def __init__(self, camera: Camera, segment: Segment) -> None:
        self._axes, self._is_slew = segment.attitude.axes, segment.is_slew
        self._border = round(_SLEW_BORDER_SHARE * max(camera.sky_shape)) if segment.is_slew else 0
        self.shape = camera.sky_shape[0] + 2 * self._border, camera.sky_shape[1] + 2 * self._border
        corners = camera.direction([0, 1, 0], [0, 0, 1])
        origin, down, across = corners / corners[:, :1]
        self._from_pixels = np.column_stack([down - origin, across - origin, origin])
        """Takes (row, column, 1) of the camera's image to a vector along its direction."""
        shift = np.array([[1, 0, -self._border], [0, 1, -self._border], [0, 0, 1]])
        self._to_icrs = self._axes.T @ self._from_pixels @ shift
        self._field_radius_rad = np.arccos(camera.direction(-self._border, -self._border)[0])
        self.everywhere: Flags = np.ones(self.shape, dtype=bool)
        vectors = self.direction(*np.indices(self.shape))
        self.directions: Singles = np.ascontiguousarray(np.moveaxis(vectors, -1, 0), np.float32)
        """In ICRS, as (3, rows, columns)."""

    def direction(self, row: Floats | int, column: Floats | int) -> Floats:
        vectors = np.stack(np.broadcast_arrays(row, column, 1.0), axis=-1) @ self._to_icrs.T
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    def add(self, total: Singles | None, sky: Singles, axes: Floats) -> Singles:
        """The sum so far, or None, with an image that was taken at these axes. Both are used up."""
        if not self._is_slew:
            return sky if total is None else np.add(total, sky, out=total)
        total = np.zeros((2, *self.shape), dtype=np.float32) if total is None else total
        homography = np.linalg.solve(self._from_pixels, axes @ self._to_icrs)
        _add_nearest(total, sky, homography.astype(np.float32))
        return total

    def hide(self, skies: Sequence[Singles], nadir: Floats, radius_cosine: float) -> None:
        """Zero what lies behind the Earth."""
        if not np.isfinite(radius_cosine):
            return
        from_axis_rad = np.arccos(np.clip(self._axes[0] @ nadir, -1, 1))
        if from_axis_rad < self._field_radius_rad + np.arccos(radius_cosine):
            cosines = nadir.astype(np.float32) @ self.directions.reshape(3, -1)
            is_seen = (cosines <= np.float32(radius_cosine)).astype(np.float32).reshape(self.shape)
            for sky in skies:
                sky *= is_seen


@njit(cache=True, fastmath=True, error_model="numpy")
def _add_nearest(total: Singles, sky: Singles, matrix: Singles) -> None:
    """The nearest pixel and no interpolation, which would change the variance."""
    _, rows, columns = sky.shape
    counts, variance = sky[0].ravel(), sky[1].ravel()
    nearest = np.empty(total.shape[2], dtype=np.int32)
    half = np.float32(0.5)
    for row in range(total.shape[1]):
        start = matrix[:, 0] * np.float32(row) + matrix[:, 2]
        down, across, depth = start[0], start[1], start[2]
        down_step, across_step, depth_step = matrix[0, 1], matrix[1, 1], matrix[2, 1]
        for column in range(len(nearest)):
            at = np.float32(column)
            scale = np.float32(1) / max(depth + depth_step * at, np.float32(1e-3))
            i, j = (
                (down + down_step * at) * scale + half,
                (across + across_step * at) * scale + half,
            )
            inside = (i >= 0) & (i < rows) & (j >= 0) & (j < columns)
            nearest[column] = np.int32(i) * columns + np.int32(j) if inside else -1
        for column, pixel in enumerate(nearest):
            if pixel >= 0:
                total[0, row, column] += counts[pixel]
                total[1, row, column] += variance[pixel]
