"""Lines of right ascension and declination across a sky image."""

from typing import NamedTuple

import numpy as np

from retrigger.arrays import Floats
from retrigger.instrument.camera import Camera
from retrigger.instrument.frames import Attitude
from retrigger.instrument.sky import ra_dec_deg, unit_vector

_STEPS_DEG = (1, 2, 5, 10, 15, 20, 30, 45)
_MOST_LINES = 6
_POINTS = 121


class GridLine(NamedTuple):
    """A line of one RA or one Dec, in sky pixels. They are NaN where it is outside the image."""

    label: str
    rows: Floats
    columns: Floats


def grid_lines(camera: Camera, attitude: Attitude) -> list[GridLine]:
    height, width = camera.sky_shape
    samples = np.meshgrid(np.linspace(0, height - 1, 41), np.linspace(0, width - 1, 41))
    ra_deg, dec_deg = ra_dec_deg(attitude.to_icrs(camera.direction(*samples)))
    ra_deg = attitude.ra_deg + (ra_deg - attitude.ra_deg + 180) % 360 - 180  # no seam at 0
    ra_range, dec_range = [ra_deg.min(), ra_deg.max()], [dec_deg.min(), dec_deg.max()]
    if np.ptp(ra_range) > 270:  # it holds a pole, or nearly
        ra_range = [0, 360]
    along_ra, along_dec = (np.linspace(low, high, _POINTS) for low, high in (ra_range, dec_range))

    def line(label: str, ra: Floats | float, dec: Floats | float) -> GridLine:
        in_camera = attitude.to_camera(unit_vector(*np.broadcast_arrays(ra, dec)))
        rows, columns = camera.sky_pixel(in_camera)
        inside = (in_camera[:, 0] > 0) & (rows >= -0.5) & (rows <= height - 0.5)
        inside &= (columns >= -0.5) & (columns <= width - 0.5)
        return GridLine(label, np.where(inside, rows, np.nan), np.where(inside, columns, np.nan))

    lines = [line(f"RA {ra % 360}°", ra, along_dec) for ra in _round_values(*ra_range)]
    lines += [
        line(f"Dec {dec:+}°".replace("-", "−").replace("+0°", "0°"), along_ra, dec)
        for dec in _round_values(*dec_range)
        if abs(dec) < 90
    ]
    return [each for each in lines if np.isfinite(each.rows).sum() > 1]


def _round_values(low_deg: float, high_deg: float) -> list[int]:
    """From `low_deg` up to, but without, `high_deg`."""
    fitting = (step for step in _STEPS_DEG if high_deg - low_deg <= _MOST_LINES * step)
    step = next(fitting, _STEPS_DEG[-1])
    return list(range(step * int(np.ceil(low_deg / step)), int(np.ceil(high_deg)), step))
