"""Bursts placed where and when the trigger can see them, and bright enough for it."""

from itertools import pairwise

import numpy as np

from retrigger.arrays import Floats
from retrigger.errors import RetriggerError
from retrigger.instrument.camera import Camera, camera_of
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.earth import limb_angle_deg
from retrigger.instrument.frames import Attitude
from retrigger.instrument.sky import ra_dec_deg
from retrigger.observation.pointing import Pointing
from retrigger.parameters.fields import CYCLE_S
from retrigger.simulation.background import Background
from retrigger.simulation.bursts import Burst
from retrigger.simulation.flight import Flight
from retrigger.simulation.sources import on_axis_rates
from retrigger.simulation.spectra import power_law

DURATIONS_S = (40, 0.5, 8, 100, 2, 20)
SLEW_BURST_S = 20
SNR_RANGE = (22, 30)
SECONDS_PER_BURST = 10
MAX_BURSTS = 200
_CLEAR_OF_SOURCES_PIXELS = 12
_CLEAR_OF_LIMB_DEG = 4
_TRIALS = 400


def plan_bursts(
    flight: Flight,
    sky: Catalogue,
    background: Background,
    count: int | None,
    rng: np.random.Generator,
) -> tuple[Burst, ...]:
    """Spread over the time when the optical axis is clear. By default, up to three."""
    seconds = np.arange(flight.tstart, flight.tstop - 0.5)
    middles = seconds + 0.5
    height_deg = limb_angle_deg(flight.axes_at(middles)[:, 0], flight.satellite_position_m(middles))
    clear = seconds[flight.good_time.contains(middles) & ~(height_deg < _CLEAR_OF_LIMB_DEG)]
    if count is None:
        count = int(np.clip(len(clear) // 90, 1, 3))
    most = int(np.clip(len(clear) // SECONDS_PER_BURST, 1, MAX_BURSTS))
    if not 0 <= count <= most:
        raise RetriggerError(
            f"This pass has room for 0 to {most} bursts, not {count}. Each needs "
            f"{SECONDS_PER_BURST} s of clear sky, up to {MAX_BURSTS} in all."
        )
    bursts: list[Burst] = []
    taken = sky.directions
    for index, slot in enumerate(np.array_split(clear, count) if count else []):
        stretch = max(np.split(slot, np.flatnonzero(np.diff(slot) > 1.5) + 1), key=len)
        duration_s = min(DURATIONS_S[index % len(DURATIONS_S)], 0.6 * len(stretch))
        tstart = round(float(stretch[0] + rng.uniform(0.5, 0.8) * (len(stretch) - duration_s)), 2)
        tstop = round(tstart + duration_s, 2)
        pointing = next(p for p in flight.pointings if tstart < p.tstop)
        direction = _place(flight, pointing, np.linspace(tstart, tstop, 5), taken, rng)
        taken = np.vstack([taken, direction])
        counts = rng.uniform(*SNR_RANGE) * _counts_per_sigma(
            camera_of(flight.instrument), pointing, direction, duration_s, sky, background
        )
        ra_deg, dec_deg = (round(float(angle), 4) for angle in ra_dec_deg(direction))
        shape = power_law(1.0 if duration_s < 2 else 1.5)
        bursts.append(Burst(ra_deg, dec_deg, tstart, tstop, counts, shape))
    return tuple(bursts)


def plan_slew_bursts(
    flight: Flight, sky: Catalogue, background: Background, count: int, rng: np.random.Generator
) -> tuple[Burst, ...]:
    """One at the middle of each of the first slews, as bright as those of `plan_bursts`."""
    slews = list(pairwise(flight.pointings))
    if not 0 <= count <= len(slews):
        raise RetriggerError(
            f"This pass has room for 0 to {len(slews)} bursts in slews, one in each, not {count}."
        )
    bursts = []
    for before, after in slews[:count]:
        middle = (before.tstop + after.tstart) / 2
        duration_s = min(SLEW_BURST_S, (after.tstart - before.tstop) / 3)
        tstart, tstop = round(middle - duration_s / 2, 2), round(middle + duration_s / 2, 2)
        [(x_axis, _, z_axis)] = flight.axes_at(np.array([middle]))
        passing = Pointing(tstart, tstop, Attitude.from_axes(x_axis, z_axis))
        direction = _place(flight, passing, np.linspace(tstart, tstop, 5), sky.directions, rng)
        counts = rng.uniform(*SNR_RANGE) * _counts_per_sigma(
            camera_of(flight.instrument), passing, direction, duration_s, sky, background
        )
        ra_deg, dec_deg = (round(float(angle), 4) for angle in ra_dec_deg(direction))
        bursts.append(Burst(ra_deg, dec_deg, tstart, tstop, counts))
    return tuple(bursts)


def _place(
    flight: Flight, pointing: Pointing, times: Floats, taken: Floats, rng: np.random.Generator
) -> Floats:
    """A well-coded direction above the limb, clear of the others or else as far as can be."""
    camera = camera_of(flight.instrument)
    pixels = rng.uniform(0.3, 0.7, (_TRIALS, 2)) * camera.sky_shape
    directions = pointing.attitude.to_icrs(camera.direction(*pixels.T))
    height_deg = limb_angle_deg(directions[:, None], flight.satellite_position_m(times))
    visible = ~np.any(height_deg < _CLEAR_OF_LIMB_DEG, axis=1)
    others = np.column_stack(camera.sky_pixel(pointing.attitude.to_camera(taken)))
    distances = np.linalg.norm(pixels[:, None] - others, axis=-1)
    return directions[np.argmax(visible * distances.min(axis=1, initial=_CLEAR_OF_SOURCES_PIXELS))]


def _counts_per_sigma(
    camera: Camera,
    pointing: Pointing,
    direction: Floats,
    duration_s: float,
    sky: Catalogue,
    background: Background,
) -> float:
    """On-axis counts for a unit of S/N in the image trigger's best window, roughly."""
    sources = pointing.attitude.to_camera(sky.directions)
    rate = background.cosmic_rate + background.particle_rate_in(camera.instrument)
    rate += float(on_axis_rates(sky, camera.instrument) @ camera.coded_fraction(sources))
    in_camera = pointing.attitude.to_camera(direction)
    window_s = 1.2 * duration_s + CYCLE_S
    return float(np.sqrt(rate * window_s / camera.coded_fraction(in_camera)) / in_camera[0])
