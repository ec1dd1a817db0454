"""A low Earth orbit from mean elements, propagated with SGP4."""

import erfa
import numpy as np
from pydantic import Field
from sgp4.api import SGP4_ERRORS, WGS72, Satrec

from retrigger.arrays import Floats
from retrigger.errors import InputError, RetriggerError
from retrigger.frozen import Frozen
from retrigger.inputs.text import decode_text
from retrigger.inputs.validation import validate
from retrigger.instrument.clock import DAY_S, SVOM_CLOCK

_SGP4_ZERO_MJD = 33281
_TURNS_PER_DAY = 1440 / (2 * np.pi)  # in one radian per minute
_TLE_COLUMNS = 69


class Orbit(Frozen):
    """The elements of a two-line element set (TLE). Times are on `SVOM_CLOCK`."""

    epoch_mjd: float = Field(ge=50000, le=80000, description="UTC")
    inclination_deg: float = Field(ge=0, le=180)
    node_deg: float
    eccentricity: float = Field(ge=0, lt=1)
    perigee_deg: float
    mean_anomaly_deg: float
    orbits_per_day: float = Field(gt=0, le=17)
    drag: float = Field(description="B*, per Earth radius")

    @property
    def epoch_s(self) -> float:
        return (self.epoch_mjd - SVOM_CLOCK.mjd_day) * DAY_S

    @property
    def period_s(self) -> float:
        return DAY_S / self.orbits_per_day

    def state(self, times: Floats) -> tuple[Floats, Floats]:
        """J2000 position (m) and velocity (m/s). Nutation, under 20 arcseconds, is left out."""
        satellite = Satrec()
        satellite.sgp4init(
            WGS72, "i", 0, self.epoch_mjd - _SGP4_ZERO_MJD, self.drag, 0.0, 0.0, self.eccentricity,
            *np.radians([self.perigee_deg, self.inclination_deg, self.mean_anomaly_deg]),
            self.orbits_per_day / _TURNS_PER_DAY, np.radians(self.node_deg),
        )  # fmt: skip
        days = np.ravel(times) / DAY_S
        origin = np.full(len(days), erfa.DJM0 + SVOM_CLOCK.mjd_day)
        faults, position_km, velocity_km_s = satellite.sgp4_array(origin, days)
        if faults.any():
            first = np.flatnonzero(faults)[0]
            raise RetriggerError(
                f"The orbit cannot be followed to {SVOM_CLOCK.utc(days[first] * DAY_S)}: "
                f"{SGP4_ERRORS[faults[first]]}. Use elements from nearer that date."
            )
        precession = erfa.pmat76(origin, days)
        shape = (*np.shape(times), 3)
        return (
            1000 * erfa.trxp(precession, position_km).reshape(shape),
            1000 * erfa.trxp(precession, velocity_km_s).reshape(shape),
        )


SVOM_ORBIT = Orbit(
    epoch_mjd=61199.2139669,
    inclination_deg=28.9944,
    node_deg=174.2062,
    eccentricity=0.0004969,
    perigee_deg=306.7507,
    mean_anomaly_deg=53.2630,
    orbits_per_day=14.83519998,
    drag=1.1787e-4,
)
"""SVOM (NORAD 60089) on 2026-06-08, from CelesTrak."""


def parse_tle(data: bytes, source: str) -> Orbit:
    """The first element set of a file that describes one satellite."""
    remedy = "Give the two 69-character lines of a TLE, as published."
    lines = [line.strip() for line in decode_text(data, source).splitlines()]
    lines = [line for line in lines if line[:2] in ("1 ", "2 ")]
    if len(lines) < 2 or (lines[0][0], lines[1][0]) != ("1", "2"):
        raise InputError(source, "holds no two-line element set", remedy)
    if len({line[2:7] for line in lines}) > 1:
        raise InputError(source, "describes several satellites", "Keep the lines of one.")
    for line in lines[:2]:
        if len(line) != _TLE_COLUMNS or not line.isascii():
            raise InputError(source, f"TLE line {line[0]} is not 69 plain characters", remedy)
        total = sum(int(mark) if mark.isdigit() else mark == "-" for mark in line[:-1])
        if str(total % 10) != line[-1]:
            raise InputError(source, f"TLE line {line[0]} fails its checksum", remedy)
    satellite = Satrec.twoline2rv(*lines[:2])
    elements = {
        "epoch_mjd": satellite.jdsatepoch - erfa.DJM0 + satellite.jdsatepochF,
        "inclination_deg": np.degrees(satellite.inclo),
        "node_deg": np.degrees(satellite.nodeo),
        "eccentricity": satellite.ecco,
        "perigee_deg": np.degrees(satellite.argpo),
        "mean_anomaly_deg": np.degrees(satellite.mo),
        "orbits_per_day": satellite.no_kozai * _TURNS_PER_DAY,
        "drag": satellite.bstar,
    }
    return validate(Orbit, elements, source)
