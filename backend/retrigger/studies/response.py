"""How much of a source's signal a cleaning method lets through."""

import numpy as np

from retrigger.instrument.camera import camera_of
from retrigger.instrument.catalogue import Catalogue, Source
from retrigger.instrument.frames import Attitude
from retrigger.instrument.model import Instrument
from retrigger.instrument.sky import ra_dec_deg
from retrigger.parameters.fields import CYCLE_S
from retrigger.parameters.model import ParameterSet
from retrigger.simulation.background import Background
from retrigger.simulation.shadowgrams import MeanShadowgrams
from retrigger.simulation.sources import on_axis_rates
from retrigger.studies.conditions import images_of, stare

_ATTITUDE = Attitude(0, 0, 0)
PROBE_COUNTS = 2000
"""On axis, in 4-120 keV: near the threshold in one cycle."""


def probe_snr(
    instrument: Instrument,
    parameters: ParameterSet,
    background: Background,
    offset_pixels: tuple[int, int] = (0, 0),
) -> float:
    """The mean S/N of `PROBE_COUNTS` in one cycle, from noise-free counts with no Earth."""
    camera = camera_of(instrument)
    pixel = tuple(np.array(camera.sky_shape) // 2 + offset_pixels)
    ra_deg, dec_deg = map(float, ra_dec_deg(_ATTITUDE.to_icrs(camera.direction(*pixel))))
    probe = Source(name="probe", ra_deg=ra_deg, dec_deg=dec_deg, flux_mcrab=1)
    rate = on_axis_rates(Catalogue(sources=(probe,)), instrument, 4, 120)[0]
    sky = Catalogue(sources=(probe.replace(flux_mcrab=PROBE_COUNTS / CYCLE_S / rate),))
    lit, dark = (
        images_of(MeanShadowgrams(stare(instrument, _ATTITUDE, 1), each, background), parameters, 0)
        for each in (sky, Catalogue())
    )
    return float((lit[0].counts - dark[0].counts)[pixel] / np.sqrt(lit[0].variance[pixel]))


def field_snr(instrument: Instrument, parameters: ParameterSet, background: Background) -> float:
    """`probe_snr`, averaged over a grid that spans the inner half of the sky image's width."""
    steps = [
        np.linspace(-size / 4, size / 4, 4).astype(int) for size in camera_of(instrument).sky_shape
    ]
    offsets = [(row, column) for row in steps[0] for column in steps[1]]
    return float(np.mean([probe_snr(instrument, parameters, background, at) for at in offsets]))
