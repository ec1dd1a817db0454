"""Days to a year of observations, described in full so that any process can redraw any cycle.

Every block of 32 cycles has its own seed, so chunking and resuming change nothing. Runs with the
same seed and strips see the same counts; with other strips they see another draw.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from retrigger.errors import RetriggerError
from retrigger.frozen import ADDED, Frozen
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.clock import DAY_S
from retrigger.instrument.frames import Attitude
from retrigger.instrument.model import Instrument
from retrigger.observation.pointing import Pointing
from retrigger.simulation.background import Background
from retrigger.simulation.effects import MISSION_SWITCHES, NO_EFFECTS, Effects
from retrigger.simulation.flight import Flight
from retrigger.simulation.orbit import SVOM_ORBIT, Orbit
from retrigger.simulation.pointing_law import draw_pointings
from retrigger.simulation.shadowgrams import ShadowgramSimulator

MIN_DAYS, MAX_DAYS = 0.01, 731
MAX_POINTINGS = 20_000


class Mission(Frozen):
    """All that determines a simulated mission's shadowgrams."""

    format_version: Literal[1] = 1
    seed: int = Field(ge=0)
    pointings: tuple[tuple[float, float, float, float, float], ...] = Field(
        min_length=1,
        max_length=MAX_POINTINGS,
        description="Start and stop (s since 2017), RA, Dec and position angle of +Z (degrees)",
    )
    orbit: Orbit
    background: Background
    sky: Catalogue = Field(description="The sources that shine, known to the trigger or not")
    effects: Annotated[Effects, ADDED] = NO_EFFECTS

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        times = [time for pointing in self.pointings for time in pointing[:2]]
        if any(later < earlier for earlier, later in pairwise(times)):
            raise ValueError("the pointings must be in time order and apart")
        return self

    @property
    def days(self) -> float:
        return (self.pointings[-1][1] - self.pointings[0][0]) / DAY_S


def plan_mission(
    days: float | None = None,
    seed: int = 0,
    sky: Catalogue | None = None,
    pointings: Sequence[Pointing] | None = None,
    orbit: Orbit = SVOM_ORBIT,
    background: Background | None = None,
    effects: Effects = NO_EFFECTS,
) -> Mission:
    """Pointings are generated for a year from the orbit's epoch, or the given ones are used.

    `days` shortens either. `sky` defaults to the built-in catalogue.
    """
    if days is not None and not MIN_DAYS <= days <= MAX_DAYS:
        raise RetriggerError(f"A mission lasts from {MIN_DAYS} to {MAX_DAYS} days, not {days:g}.")
    if seed < 0:
        raise RetriggerError("The seed cannot be negative.")
    # What cannot change a mission's counts must not make it look like another mission.
    shown = [name for name in effects.switched_on if name in MISSION_SWITCHES]
    effects = Effects.named(shown, effects.detector_seed if effects.has_flaws else 0)
    if sky is None:
        from retrigger.instrument.catalogue_files import load_catalogue

        sky = load_catalogue("builtin")
    if pointings is None:
        midnight = DAY_S * float(np.ceil(orbit.epoch_s / DAY_S))
        pointings = draw_pointings(midnight, days or 365, np.random.default_rng(seed))
    end = pointings[0].tstart + DAY_S * (days or MAX_DAYS)
    rows = [_row(pointing, end) for pointing in pointings if pointing.tstart < end]
    orbit.state(np.array([row[:2] for row in rows]))  # refuses elements that decay on the way
    background = background or Background()
    return Mission(
        seed=seed,
        pointings=tuple(rows),
        orbit=orbit,
        background=background,
        sky=sky,
        effects=effects,
    )


def open_mission(mission: Mission, instrument: Instrument) -> ShadowgramSimulator:
    pointings = [
        Pointing(start, stop, Attitude(*angles)) for start, stop, *angles in mission.pointings
    ]
    flight = Flight(instrument, pointings, mission.orbit if instrument.earth_in_view else None)
    return ShadowgramSimulator(
        flight, mission.sky, mission.background, mission.seed, mission.effects
    )


def _row(pointing: Pointing, end: float) -> tuple[float, float, float, float, float]:
    """Rounded, so that the last bits of a platform's trigonometry do not change the hash."""
    attitude = pointing.attitude
    return (
        pointing.tstart,
        min(pointing.tstop, end),
        round(attitude.ra_deg, 4),
        round(attitude.dec_deg, 4),
        round(attitude.z_angle_deg, 4),
    )
