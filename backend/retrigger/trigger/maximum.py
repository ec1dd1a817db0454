"""Where an image's maximum lies, as the satellite would report it."""

from typing import NamedTuple

import numpy as np

from retrigger.imaging.known_sources import Field
from retrigger.imaging.statistics import brightest_pixel, snr_image, vertex_offset
from retrigger.instrument.sky import ra_dec_deg
from retrigger.trigger.records import SearchedImage


class Maximum(NamedTuple):
    """The brightest searched pixel, refined by a parabola through its neighbours."""

    sky_row: float
    sky_column: float
    ra_deg: float
    dec_deg: float

    @property
    def pixel(self) -> tuple[int, int]:
        return round(self.sky_row), round(self.sky_column)


def locate_maximum(field: Field, image: SearchedImage) -> Maximum:
    snr = snr_image(image.stack.sky)
    row, column = brightest_pixel(snr, field.open_sky & ~np.isnan(snr))
    sky_row = row + vertex_offset(snr[:, column], row)
    sky_column = column + vertex_offset(snr[row], column)
    direction = field.attitude.to_icrs(field.camera.direction(sky_row, sky_column))
    ra_deg, dec_deg = map(float, ra_dec_deg(direction))
    return Maximum(sky_row, sky_column, ra_deg, dec_deg)
