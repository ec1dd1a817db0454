"""What a simulated pass holds, and a ready-made one."""

from dataclasses import dataclass, field

import numpy as np

from retrigger.arrays import Floats
from retrigger.errors import RetriggerError
from retrigger.instrument.builtin import eclairs
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.clock import DAY_S, SVOM_CLOCK
from retrigger.instrument.frames import Attitude
from retrigger.instrument.model import Instrument
from retrigger.instrument.sky import sun_direction, unit_vector
from retrigger.observation.pointing import Pointing
from retrigger.simulation.background import Background
from retrigger.simulation.burst_plan import plan_bursts
from retrigger.simulation.bursts import Burst
from retrigger.simulation.flight import Flight
from retrigger.simulation.orbit import SVOM_ORBIT
from retrigger.simulation.pointing_law import draw_in_ring, draw_quiet_axis, time_of_limb

MIN_DURATION_S, MAX_DURATION_S = 1, DAY_S
SLEW_S, SLEW_DEG = 60, 10


@dataclass(frozen=True)
class Scenario:
    """All that determines a simulated pass's photons."""

    flight: Flight
    catalogue: Catalogue = field(default_factory=Catalogue)
    bursts: tuple[Burst, ...] = ()
    background: Background = field(default_factory=Background)
    seed: int = 0


def plan_pass(
    instrument: Instrument | None = None,
    *,
    seed: int = 0,
    duration_s: float = 900,
    pointing: tuple[float, float] | None = None,
    bursts: int | None = None,
    slews: int | None = None,
    catalogue: Catalogue | None = None,
    background: Background | None = None,
) -> Scenario:
    """A pass on SVOM's orbit, with bursts that the trigger should find with ease.

    The seed also picks the day, so that passes with nearby seeds do not overlap in time.
    """
    if slews is None:
        slews = 0 if pointing or not duration_s >= 600 else 1 + int(min(duration_s, DAY_S) // 5400)
    _check(seed, duration_s, pointing, slews)
    instrument, background = instrument or eclairs(), background or Background()
    if catalogue is None:
        from retrigger.instrument.catalogue_files import load_catalogue

        catalogue = load_catalogue("builtin")
    rng = np.random.default_rng(seed)
    days = DAY_S * (np.ceil(SVOM_ORBIT.epoch_s / DAY_S) + np.arange(365))
    if pointing is None:
        day = days[seed % len(days)]
        axis = draw_quiet_axis(_sun(day), rng)
    else:
        axis = unit_vector(*pointing)
        day = days[np.argsort(_sun(days) @ axis)[30 + seed % 90]]
    # The field is clear at first, and the Earth enters it toward the end.
    tstart = time_of_limb(SVOM_ORBIT, day + 3600, axis, 20) - round(min(duration_s, 2400))
    dwell_s = (duration_s - slews * SLEW_S) / (slews + 1)
    pointings = []
    for index in range(slews + 1):
        start = tstart + round(index * (dwell_s + SLEW_S))
        stop = tstart + duration_s if index == slews else start + round(dwell_s)
        aim = draw_in_ring(axis, SLEW_DEG, SLEW_DEG, 1, rng)[0] if index % 2 else axis
        pointings.append(Pointing(start, stop, Attitude.from_axes(aim, _sun(start))))
    flight = Flight(instrument, pointings, SVOM_ORBIT if instrument.earth_in_view else None)
    planned = plan_bursts(flight, catalogue, background, bursts, rng)
    return Scenario(flight, catalogue, planned, background, seed)


def _check(seed: int, duration_s: float, pointing: tuple[float, float] | None, slews: int) -> None:
    if seed < 0:
        raise RetriggerError("The seed cannot be negative.")
    if not MIN_DURATION_S <= duration_s <= MAX_DURATION_S:
        raise RetriggerError(
            f"A pass lasts from {MIN_DURATION_S} to {MAX_DURATION_S:.0f} s, not {duration_s:g}."
        )
    if pointing and not (0 <= pointing[0] <= 360 and -90 <= pointing[1] <= 90):
        raise RetriggerError("The pointing needs an RA of 0 to 360 and a Dec of -90 to 90 degrees.")
    most = int(max(duration_s - SLEW_S, 0) // (2 * SLEW_S))
    if not 0 <= slews <= most:
        raise RetriggerError(f"{duration_s:g} s have room for 0 to {most} slews, not {slews}.")


def _sun(time_s: float | Floats) -> Floats:
    return sun_direction(SVOM_CLOCK.mjd_tt(time_s))
