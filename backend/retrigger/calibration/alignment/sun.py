"""The roll sign from the Sun, which SVOM keeps on the +Z side."""

from dataclasses import replace
from typing import Literal

import numpy as np

from retrigger.frozen import Frozen
from retrigger.instrument.sky import sun_direction
from retrigger.observation.protocols import Observation

# Flight keeps within 0.2 degree; the rest allows for a pointing held through a day.
TOLERANCE_DEG = 3.0
MIN_SUN_ANGLE_DEG = 10.0


class SunCheck(Frozen):
    """Whether the roll's sign puts the Sun on the +Z side."""

    verdict: Literal["confirmed", "reversed", "undecided"]
    angle_deg: float | None = None
    """From +Z to the Sun, around the optical axis: the median over the pointings."""
    reversed_angle_deg: float | None = None
    summary: str


def check_sun(observation: Observation) -> SunCheck:
    if observation.instrument.events.attitude != "file":
        return SunCheck(verdict="undecided", summary="These files give axes, not a roll angle.")
    angles = []
    for pointing in observation.pointings:
        sun = sun_direction(observation.clock.mjd_tt(pointing.tstart))
        mirrored = replace(pointing.attitude, z_angle_deg=-pointing.attitude.z_angle_deg)
        x, y, z = np.transpose([pointing.attitude.to_camera(sun), mirrored.to_camera(sun)])
        if abs(x[0]) < np.cos(np.radians(MIN_SUN_ANGLE_DEG)):
            angles.append(np.abs(np.degrees(np.arctan2(y, z))))
    # Near a roll of 0 or 180 degrees both signs put the Sun in the same place.
    telling = [pair for pair in angles if pair.max() > 2 * TOLERANCE_DEG]
    if not telling:
        summary = "No pointing has a roll and a Sun angle that tell the two signs apart."
        return SunCheck(verdict="undecided", summary=summary)
    own, other = np.median(telling, axis=0).tolist()
    verdict: Literal["confirmed", "reversed", "undecided"] = "undecided"
    finding = "Neither sign puts the Sun on the +Z side"
    if own <= TOLERANCE_DEG < other:
        verdict, finding = "confirmed", "The Sun confirms the roll sign"
    elif other <= TOLERANCE_DEG < own:
        verdict, finding = "reversed", "The Sun says that the roll sign is reversed"
    summary = f"{finding}: it lies {own:.1f} degrees from +Z, and {other:.1f} with the other sign."
    return SunCheck(verdict=verdict, angle_deg=own, reversed_angle_deg=other, summary=summary)
