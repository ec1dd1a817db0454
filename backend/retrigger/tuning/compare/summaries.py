"""Candidates in brief, and which of them one set of thresholds gains or loses on another."""

from collections.abc import Sequence
from itertools import compress

from retrigger.candidates.matching import NO_MATCH, as_places, match_places
from retrigger.frozen import Frozen
from retrigger.trigger.records import TRIGGER_NAMES
from retrigger.tuning.false_alerts.screening import Screened, Status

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
    candidate_id: int | None = None
    """Of the stored candidate that it matches, where that is needed to class it."""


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
    ours, theirs = (as_places([found.place for found in side]) for side in (doubtful, others))
    return list(compress(doubtful, match_places(ours, theirs) == NO_MATCH))


def _summary(found: Screened) -> CandidateSummary:
    run, best = found.run, found.candidate.best
    ra_deg, dec_deg, _, tstart, tstop = found.place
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
