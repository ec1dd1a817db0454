"""A source's position below the sky pixel, by fitting its shadow to the cleaned shadowgram."""

from typing import NamedTuple

import numpy as np

from retrigger.arrays import Flags, Floats, Singles
from retrigger.compiled import njit
from retrigger.imaging.stacking import Frame
from retrigger.imaging.statistics import vertex_offset
from retrigger.instrument.camera import Camera

_DIFFERENCE_PIXELS = 0.1
_PROBE_ROWS, _PROBE_COLUMNS = _DIFFERENCE_PIXELS * np.array([(0, 1, -1, 0, 0), (0, 0, 0, 1, -1)])
_MAX_STEP_PIXELS = 0.5
_MAX_STEPS = 4
# The error of a position is about 1.1 pixels over the S/N. A step below half of it is the last.
_LAST_STEP_PIXELS_AT_UNIT_SNR = 0.5


class Fit(NamedTuple):
    """A point source, as fitted to a cleaned shadowgram."""

    sky_row: float
    sky_column: float
    shadow: Singles
    """The source's illumination, cleaned as the data were."""
    counts: float


def localise(
    camera: Camera, frame: Frame, cleaned: Singles, snr: Singles, pixel: tuple[int, int]
) -> Fit:
    """Gauss-Newton from a peak of `snr`. `frame` says which pixels and cleaning apply."""
    row = pixel[0] + vertex_offset(snr[:, pixel[1]], pixel[0])
    column = pixel[1] + vertex_offset(snr[pixel[0]], pixel[1])
    for _ in range(_MAX_STEPS):
        probes = camera.illumination_at(row + _PROBE_ROWS, column + _PROBE_COLUMNS)
        shadow = frame.cleaner((probes[0] * frame.shadowgram.used).astype(np.float32))[0]
        row_step, column_step = _step(probes, frame.shadowgram.used, shadow, cleaned)
        row, column = row + row_step, column + column_step
        if max(abs(row_step), abs(column_step)) * snr[pixel] < _LAST_STEP_PIXELS_AT_UNIT_SNR:
            break
    lit = (camera.illumination_at(row, column) * frame.shadowgram.used).astype(np.float32)
    shadow = frame.cleaner(lit)[0]
    amplitude = float(np.vdot(shadow, cleaned)) / max(float(np.vdot(shadow, shadow)), 1e-6)
    return Fit(row, column, shadow, amplitude * float(lit.sum()))


@njit(cache=True, fastmath=True)
def _step(probes: Floats, used: Flags, shadow: Singles, cleaned: Singles) -> tuple[float, float]:
    """Least squares for cleaned = amplitude (shadow + row step * down + column step * across)."""
    ss = sd = sa = dd = da = aa = sc = dc = ac = 0.0
    for i in range(used.shape[0]):
        for j in range(used.shape[1]):
            scale = used[i, j] / (2 * _DIFFERENCE_PIXELS)
            down = (probes[1, i, j] - probes[2, i, j]) * scale
            across = (probes[3, i, j] - probes[4, i, j]) * scale
            s, c = shadow[i, j], cleaned[i, j]
            ss, sd, sa, sc = ss + s * s, sd + s * down, sa + s * across, sc + s * c
            dd, da, aa = dd + down * down, da + down * across, aa + across * across
            dc, ac = dc + down * c, ac + across * c
    if ss <= 0:
        return 0.0, 0.0
    # Eliminate the amplitude, which leaves two equations.
    dd, da, aa = dd - sd * sd / ss, da - sd * sa / ss, aa - sa * sa / ss
    dc, ac = dc - sd * sc / ss, ac - sa * sc / ss
    determinant = dd * aa - da * da
    if determinant <= 0:
        return 0.0, 0.0
    row_moment, column_moment = (aa * dc - da * ac) / determinant, (dd * ac - da * dc) / determinant
    amplitude = (sc - sd * row_moment - sa * column_moment) / ss
    if amplitude <= 0:
        return 0.0, 0.0
    return (
        min(max(row_moment / amplitude, -_MAX_STEP_PIXELS), _MAX_STEP_PIXELS),
        min(max(column_moment / amplitude, -_MAX_STEP_PIXELS), _MAX_STEP_PIXELS),
    )
