"""Candidates in brief."""

import numpy as np

from retrigger.tuning.false_alerts.breakdown import AlertSummary
from retrigger.tuning.false_alerts.screening import STATUSES, Screened, Status

MAX_LISTED = 200


class CandidateSummary(AlertSummary):
    """From the best alert, except for the span of the event."""

    tstart: float
    tstop: float
    status: Status
    candidate_id: int | None = None
    """Of the stored candidate that it matches, where that is needed to class it."""


def summarise(candidates: Screened, limit: int = MAX_LISTED) -> list[CandidateSummary]:
    """The loudest first."""
    snr = candidates.best["snr"]
    rows = np.arange(len(snr))
    if len(snr) > limit:
        rows = rows[snr >= np.partition(snr, -limit)[-limit]]
    return [
        CandidateSummary.of(
            candidates.runs[candidates.run[row]],
            candidates.best[row],
            tstart=float(candidates.places["tstart"][row]),
            tstop=float(candidates.places["tstop"][row]),
            status=STATUSES[candidates.status[row]],
        )
        for row in rows[np.argsort(-snr[rows], kind="stable")[:limit]]
    ]
