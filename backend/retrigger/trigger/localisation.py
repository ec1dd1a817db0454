"""A source's position below the sky pixel, by fitting its shadow to the cleaned shadowgram."""

from typing import NamedTuple

import numpy as np

from retrigger.arrays import Singles
from retrigger.instrument.camera import Camera
from retrigger.trigger.stacking import Frame

_DIFFERENCE_PIXELS = 0.1
_PROBES = _DIFFERENCE_PIXELS * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
_CONVERGED_PIXELS = 0.02
_MAX_STEP_PIXELS = 0.5
_MAX_OFFSET_PIXELS = 1.5
_MAX_STEPS = 5


class Fit(NamedTuple):
    sky_row: float
    sky_column: float
    shadow: Singles
    """The source's illumination, cleaned as the data were."""
    counts: float


def shadow_fit(camera: Camera, frame: Frame, cleaned: Singles, row: float, column: float) -> Fit:
    """The best amplitude at a given position."""
    lit = camera.illumination_at(row, column).astype(np.float32) * frame.used
    shadow = frame.cleaner(lit)
    power = float(np.vdot(shadow, shadow))
    amplitude = float(np.vdot(shadow, cleaned)) / power if power else 0.0
    return Fit(float(row), float(column), shadow, amplitude * float(lit.sum()))


def localise(camera: Camera, frame: Frame, cleaned: Singles, row: int, column: int) -> Fit:
    """Gauss-Newton from the peak's pixel. `frame` says which pixels and cleaning apply."""
    start = np.array([row, column], dtype=float)
    position = start.copy()
    for _ in range(_MAX_STEPS):
        lit = camera.illumination_at(*(position + _PROBES).T).astype(np.float32) * frame.used
        slopes = (lit[1::2] - lit[2::2]) / np.float32(2 * _DIFFERENCE_PIXELS)
        terms = np.stack([frame.cleaner(term).ravel() for term in (lit[0], *slopes)])
        amplitude, *moments = np.linalg.lstsq(terms @ terms.T, terms @ cleaned.ravel())[0]
        if amplitude <= 0:
            break
        step = np.clip(np.array(moments) / amplitude, -_MAX_STEP_PIXELS, _MAX_STEP_PIXELS)
        position = np.clip(position + step, start - _MAX_OFFSET_PIXELS, start + _MAX_OFFSET_PIXELS)
        if np.abs(step).max() < _CONVERGED_PIXELS:
            break
    return shadow_fit(camera, frame, cleaned, *position)
