"""Short simulated passes for the tests of the deep search."""

import numpy as np

from retrigger.instrument.builtin import eclairs
from retrigger.instrument.catalogue import Source
from retrigger.instrument.frames import Attitude
from retrigger.instrument.sky import separation_deg, unit_vector
from retrigger.observation.pointing import Pointing
from retrigger.simulation.bursts import Burst
from retrigger.simulation.flight import Flight

ATTITUDE = Attitude(150, 10, 30)


def stare(duration_s):
    return Flight(eclairs(), [Pointing(0, duration_s, ATTITUDE)])


def burst(ra_deg, dec_deg, tstart, duration_s, strength, **more):
    """Its counts on axis are `strength` times the root of the background's."""
    counts = strength * np.sqrt(4400 * duration_s)
    return Burst(ra_deg, dec_deg, tstart, tstart + duration_s, counts, **more)


def source(name, ra_deg, dec_deg, flux_mcrab):
    return Source(name=name, ra_deg=ra_deg, dec_deg=dec_deg, flux_mcrab=flux_mcrab)


def assert_found(candidates, bursts):
    """One candidate for each burst, in time order, at its place and time."""
    assert len(candidates) == len(bursts), [each.best for each in candidates]
    for candidate, truth in zip(candidates, bursts, strict=True):
        best = candidate.best
        found, true = (
            unit_vector(best["ra_deg"], best["dec_deg"]),
            unit_vector(truth.ra_deg, truth.dec_deg),
        )
        assert 60 * separation_deg(found, true) < 1.8 * best["r90_arcmin"]
        overlap_s = min(best["tstop"], truth.tstop) - max(best["tstart"], truth.tstart)
        assert overlap_s > 0.4 * max(best["tstop"] - best["tstart"], truth.tstop - truth.tstart)
