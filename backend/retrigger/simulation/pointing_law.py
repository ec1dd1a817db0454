"""This project's imitation of SVOM's pointing strategy. The mission's own plan is not public.

Most pointings lie near the anti-solar direction, over 45 degrees from the Galactic plane and 60
from Sco X-1. The rest are targets within 60 degrees of that direction, or within 10 of the Galactic
centre. +Z faces the Sun. Their number in a year is set to the paper's.
"""

import numpy as np

from retrigger.arrays import Floats
from retrigger.instrument.clock import DAY_S, SVOM_CLOCK
from retrigger.instrument.earth import limb_angle_deg
from retrigger.instrument.frames import Attitude
from retrigger.instrument.sky import (
    from_galactic_deg,
    ra_dec_deg,
    separation_deg,
    sun_direction,
    unit_vector,
)
from retrigger.observation.pointing import Pointing
from retrigger.simulation.orbit import Orbit

POINTINGS_PER_YEAR = 1919
SLEW_S = 300
SHORTEST_S = 1500
TARGET_SHARE = 0.13
CENTRE_SHARE = 0.04  # while the Sun allows, which is half the year

GALACTIC_CENTRE = unit_vector(*from_galactic_deg(0, 0))
GALACTIC_POLE = unit_vector(*from_galactic_deg(0, 90))
SCO_X1 = unit_vector(244.979, -15.640)


def draw_in_ring(
    centre: Floats, inner_deg: float, outer_deg: float, count: int, rng: np.random.Generator
) -> Floats:
    """Directions spread evenly between two angular distances from `centre`."""
    outer, inner = np.cos(np.radians([outer_deg, inner_deg]))
    along, turn = rng.uniform(outer, inner, count), rng.uniform(0, 2 * np.pi, count)
    across = np.sqrt(1 - along**2)
    ra_deg, dec_deg = map(float, ra_dec_deg(centre))
    frame = Attitude(ra_deg, dec_deg, 0)
    return frame.to_icrs(np.column_stack([along, across * np.cos(turn), across * np.sin(turn)]))


def draw_quiet_axis(sun: Floats, rng: np.random.Generator) -> Floats:
    """Roughly anti-solar, 45 degrees off the Galactic plane and 60 from Sco X-1."""
    axes = draw_in_ring(-sun, 10, 85, 256, rng)
    off_plane = np.abs(axes @ GALACTIC_POLE) > np.sin(np.radians(45))
    allowed = off_plane & (separation_deg(axes, SCO_X1) > 60)
    return axes[np.argmin(axes @ sun - 2 * allowed)]


def time_of_limb(
    orbit: Orbit, after_s: float, axis: Floats, limb_deg: float, approaching: bool = True
) -> float:
    """When, within one orbit, the axis is nearest that height above the Earth's limb."""
    times = after_s + np.arange(0, orbit.period_s, 10)
    height_deg = limb_angle_deg(axis, orbit.state(times)[0])
    right_way = (np.gradient(height_deg) <= 0) == approaching
    miss_deg = np.where(right_way, np.abs(height_deg - limb_deg), np.inf)
    return float(times[np.argmin(miss_deg)])


def draw_pointings(tstart: float, days: float, rng: np.random.Generator) -> list[Pointing]:
    """Mostly quiet fields, with some targets anywhere on the night side or the Galactic centre."""
    count = max(1, round(POINTINGS_PER_YEAR * days / 365))
    span_s = days * DAY_S + SLEW_S
    least_s = min(SHORTEST_S + SLEW_S, span_s / count)
    slots_s = least_s + (span_s - count * least_s) * rng.dirichlet(np.full(count, 1.5))
    edges = tstart + np.round(np.append(0, np.cumsum(slots_s)))
    suns = sun_direction(SVOM_CLOCK.mjd_tt(edges[:-1]))
    pointings = []
    for start, end, sun in zip(edges[:-1].tolist(), edges[1:].tolist(), suns, strict=True):
        kind = rng.random()
        if kind < TARGET_SHARE:
            axis = draw_in_ring(-sun, 10, 60, 1, rng)[0]
        elif kind < TARGET_SHARE + CENTRE_SHARE and sun @ GALACTIC_CENTRE < 0:
            axis = draw_in_ring(GALACTIC_CENTRE, 0, 10, 1, rng)[0]
        else:
            axis = draw_quiet_axis(sun, rng)
        pointings.append(Pointing(start, end - SLEW_S, Attitude.from_axes(axis, sun)))
    return pointings
