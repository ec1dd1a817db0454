"""Candidates in brief, and which of them one set of thresholds gains or loses on another."""

from collections.abc import Sequence

import numpy as np

from retrigger.frozen import Frozen
from retrigger.instrument.sky import unit_vector
from retrigger.trigger.records import TRIGGER_NAMES
from retrigger.tuning.screening import Screened, Status

MAX_LISTED = 200


class CandidateSummary(Frozen):
    """From the best alert, except for the span of the event."""

    run: str
    run_id: int | None
    utc: str | None
    tstart: float
    tstop: float
    ra_deg: float
    dec_deg: float
    snr: float
    trigger: str
    strip: int
    scale: int
    pointing: int
    cycle: int
    window: tuple[float, float]
    status: Status


def summarise(candidates: Sequence[Screened], limit: int = MAX_LISTED) -> list[CandidateSummary]:
    """The loudest first."""
    loudest = sorted(candidates, key=lambda found: -found.snr)[:limit]
    return [_summary(found) for found in loudest]


def missing_from(others: Sequence[Screened], candidates: Sequence[Screened]) -> list[Screened]:
    """The candidates that none of `others` matches in position and time."""
    kept = {id(found) for found in others}
    doubtful = [found for found in candidates if id(found) not in kept]
    if not doubtful or not others:
        return doubtful
    run = doubtful[0].run
    radius_deg = run.parameters.merging.radius_pixels * run.instrument.pixel_deg
    ours, theirs = (np.array([found.place for found in side]) for side in (doubtful, others))
    order = np.argsort(theirs[:, 0])
    theirs = theirs[order]
    first = np.searchsorted(np.maximum.accumulate(theirs[:, 1]), ours[:, 0], side="right")
    lengths = np.maximum(np.searchsorted(theirs[:, 0], ours[:, 1]) - first, 0)
    mine = np.repeat(np.arange(len(ours)), lengths)
    other = first[mine] + np.arange(len(mine)) - (np.cumsum(lengths) - lengths)[mine]
    cosine = np.sum(unit_vector(*ours[mine, 2:].T) * unit_vector(*theirs[other, 2:].T), axis=-1)
    matches = (cosine >= np.cos(np.radians(radius_deg))) & (theirs[other, 1] > ours[mine, 0])
    matched = set(mine[matches].tolist())
    return [found for index, found in enumerate(doubtful) if index not in matched]


def _summary(found: Screened) -> CandidateSummary:
    run, best = found.run, found.candidate.best
    tstart, tstop, ra_deg, dec_deg = found.place
    return CandidateSummary(
        run=run.name,
        run_id=run.run_id,
        utc=run.clock.utc(tstart) if run.clock else None,
        tstart=tstart,
        tstop=tstop,
        ra_deg=ra_deg,
        dec_deg=dec_deg,
        snr=found.snr,
        trigger=TRIGGER_NAMES[best["trigger"]],
        window=(float(best["tstart"]), float(best["tstop"])),
        status=found.status,
        **{name: int(best[name]) for name in ("strip", "scale", "pointing", "cycle")},
    )
