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
from retrigger.simulation.burst_plan import plan_bursts, plan_slew_bursts
from retrigger.simulation.bursts import Burst
from retrigger.simulation.effects import NO_EFFECTS, Effects, Stream
from retrigger.simulation.flight import Flight
from retrigger.simulation.motion import slew_angle_deg
from retrigger.simulation.orbit import SVOM_ORBIT
from retrigger.simulation.pointing_law import draw_in_ring, draw_quiet_axis, time_of_limb

MIN_DURATION_S, MAX_DURATION_S = 1, DAY_S
SLEW_S, SLEW_DEG = 60, 10
REAL_SLEW_S, REAL_SLEW_DEG_S = 300, 0.15


@dataclass(frozen=True)
class Scenario:
    """All that determines a simulated pass's photons."""

    flight: Flight
    catalogue: Catalogue = field(default_factory=Catalogue)
    bursts: tuple[Burst, ...] = ()
    background: Background = field(default_factory=Background)
    seed: int = 0
    effects: Effects = NO_EFFECTS

    def __post_init__(self) -> None:
        # So that the photons and the attitude file cannot disagree on how the satellite moved.
        object.__setattr__(self, "flight", self.flight.with_effects(self.effects, self.seed))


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
    effects: Effects = NO_EFFECTS,
    slew_bursts: int = 0,
) -> Scenario:
    """A pass on SVOM's orbit, with bursts that the trigger should find with ease.

    The seed also picks the day, so that passes with nearby seeds do not overlap in time.
    """
    if slews is None:
        slews = 0 if pointing or not duration_s >= 600 else 1 + int(min(duration_s, DAY_S) // 5400)
        slews = max(slews, int(effects.real_slews and duration_s >= 3 * SLEW_S and not pointing))
    _check(seed, duration_s, pointing, slews)
    if slew_bursts and not effects.real_slews:
        raise RetriggerError("A burst in a slew needs the effect real-slews. Switch it on.")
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
    slew_s = min(REAL_SLEW_S, duration_s // (2 * slews + 1)) if effects.real_slews else SLEW_S
    dwell_s = (duration_s - slews * slew_s) / (slews + 1)
    pointings = []
    for index in range(slews + 1):
        start = tstart + round(index * (dwell_s + slew_s))
        stop = tstart + duration_s if index == slews else start + round(dwell_s)
        if index % 2 == 0:
            aim = axis
        elif effects.real_slews:
            aim = _aim_at_turn(axis, _sun(start), slew_angle_deg(slew_s, REAL_SLEW_DEG_S), rng)
        else:
            aim = draw_in_ring(axis, SLEW_DEG, SLEW_DEG, 1, rng)[0]
        pointings.append(Pointing(start, stop, Attitude.from_axes(aim, _sun(start))))
    flight = Flight(instrument, pointings, SVOM_ORBIT if instrument.earth_in_view else None)
    planned = plan_bursts(flight, catalogue, background, bursts, rng)
    flight = flight.with_effects(effects, seed)
    rng = np.random.default_rng([seed, Stream.SLEW_BURST])
    planned += plan_slew_bursts(flight, catalogue, background, slew_bursts, rng)
    return Scenario(flight, catalogue, planned, background, seed, effects)


def _aim_at_turn(axis: Floats, sun: Floats, turn_deg: float, rng: np.random.Generator) -> Floats:
    """A field reached by turning about that far, the roll that keeps +Z to the Sun included."""
    aims = np.concatenate(
        [draw_in_ring(axis, share * turn_deg, share * turn_deg, 64, rng) for share in (0.8, 0.9)]
    )
    before = Attitude.from_axes(axis, sun).axes
    traces = np.array([np.sum(Attitude.from_axes(aim, sun).axes * before) for aim in aims])
    turns_deg = np.degrees(np.arccos(np.clip((traces - 1) / 2, -1, 1)))
    is_sunlit = aims @ sun > 0
    return aims[np.argmin(np.abs(turns_deg - turn_deg) + turn_deg * is_sunlit)]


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
