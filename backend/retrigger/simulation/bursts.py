"""One burst, ray-traced into any observation."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from retrigger.arrays import Floats
from retrigger.instrument.camera import camera_of
from retrigger.instrument.earth import limb_angle_deg
from retrigger.instrument.sky import unit_vector
from retrigger.observation.photons import Photons
from retrigger.observation.protocols import Observation
from retrigger.simulation.rays import merge_photons, photons_of, trace_points
from retrigger.simulation.spectra import Shape, Spectrum, power_law

_PULSE_PHASE = np.linspace(0, 1, 257)
_PULSE_SUM = np.cumsum(-np.expm1(-25 * _PULSE_PHASE) * np.exp(-4 * _PULSE_PHASE))


@dataclass(frozen=True)
class Burst:
    """A simulated burst: its position, time, spectrum and brightness."""

    ra_deg: float
    dec_deg: float
    tstart: float
    tstop: float
    on_axis_counts: float
    """Expected over the instrument's whole band, were the burst on axis and never occulted."""
    shape: Shape = field(default=power_law(1.5))
    profile: Literal["flat", "pulse"] = "flat"
    """A pulse peaks after a twelfth of the duration, then decays through four e-foldings."""

    def draw_times(self, count: int, rng: np.random.Generator) -> Floats:
        phase = rng.random(count)
        if self.profile == "pulse":
            phase = np.interp(phase * _PULSE_SUM[-1], _PULSE_SUM, _PULSE_PHASE)
        return self.tstart + phase * (self.tstop - self.tstart)


def trace_burst(burst: Burst, observation: Observation, rng: np.random.Generator) -> Photons:
    """The counts that the burst adds during stable pointings, while the Earth does not hide it."""
    camera = camera_of(observation.instrument)
    spectrum = Spectrum(observation.instrument, burst.shape)
    direction = unit_vector(burst.ra_deg, burst.dec_deg)
    parts = []
    for pointing in observation.pointings:
        if pointing.tstop <= burst.tstart or pointing.tstart >= burst.tstop:
            continue
        in_camera = pointing.attitude.to_camera(direction)
        _, pixel = trace_points(camera, in_camera[None], np.array([burst.on_axis_counts]), rng)
        time = burst.draw_times(len(pixel), rng)
        seen = (time >= pointing.tstart) & (time < pointing.tstop)
        if observation.instrument.earth_in_view:
            seconds = np.arange(burst.tstart, burst.tstop + 1)
            height_deg = limb_angle_deg(direction, observation.satellite_position_m(seconds))
            seen &= ~(np.interp(time, seconds, height_deg) < 0)
        parts.append(photons_of(time[seen], pixel[seen], spectrum.draw(seen.sum(), rng)))
    return merge_photons(parts)
