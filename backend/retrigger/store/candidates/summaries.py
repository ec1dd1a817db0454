"""Keeping up to date what each transient's row says of its candidates."""

from collections.abc import Collection

from sqlalchemy import ColumnElement, select, text
from sqlalchemy.orm import Session

from retrigger.instrument.builtin import eclairs
from retrigger.store.candidates.models import TransientLink, TransientRow
from retrigger.store.runs.candidates import CandidateRow
from retrigger.trigger.records import COUNT_RATE_TRIGGER, IMAGE_TRIGGER

_SUMMARISE = text("""
    WITH sightings AS (
        SELECT link.target_id, candidates.id, candidates.run_id, subthreshold, snr, flags,
               CAST(candidates.start_utc + make_interval(secs => tstart - event_tstart)
                    AS timestamptz(3)) AS time_utc,
               runs.instrument_id IN (
                   SELECT id FROM instruments WHERE content #>> '{events,extension}' = :extension
               ) AS is_comparable,
               candidates.trigger IN (:image_trigger, :rate_trigger) AS is_replay,
               onboard_alerts.retracted
        FROM candidate_events link
        JOIN candidates ON candidates.id = link.candidate_id
        JOIN runs ON runs.id = candidates.run_id
        LEFT JOIN candidate_onboard_alerts notice ON notice.candidate_id = candidates.id
        LEFT JOIN onboard_alerts ON onboard_alerts.id = notice.target_id
        WHERE link.target_id = ANY(:ids)
    ), summaries AS (
        SELECT target_id,
               (array_agg(id ORDER BY subthreshold, snr DESC, id))[1] AS best_id,
               (array_agg(snr ORDER BY subthreshold, snr DESC, id))[1] AS snr,
               (array_agg(flags ORDER BY subthreshold, snr DESC, id))[1] AS flags,
               (array_agg(time_utc ORDER BY subthreshold, snr DESC, id))[1] AS time_utc,
               count(DISTINCT run_id) FILTER (WHERE NOT subthreshold) AS run_count,
               count(*) FILTER (WHERE NOT subthreshold) AS candidate_count,
               count(*) FILTER (WHERE NOT subthreshold AND flags = 0) AS unflagged_count,
               bool_or(is_replay AND NOT subthreshold) AS replay_alerted,
               CASE WHEN bool_or(NOT retracted) THEN 'yes'
                    WHEN bool_or(retracted) THEN 'retracted'
                    WHEN bool_or(is_comparable) THEN 'no' END AS notice
        FROM sightings GROUP BY target_id
    )
    UPDATE events
    SET best_candidate_id = CASE WHEN summaries.run_count > 0 OR classified_at IS NOT NULL
                                   OR comment_count > 0 THEN summaries.best_id END,
        snr = coalesce(summaries.snr, events.snr),
        flags = coalesce(summaries.flags, events.flags),
        time_utc = coalesce(summaries.time_utc, events.time_utc),
        run_count = coalesce(summaries.run_count, 0),
        candidate_count = coalesce(summaries.candidate_count, 0),
        unflagged_count = coalesce(summaries.unflagged_count, 0),
        replay_alerted = coalesce(summaries.replay_alerted, false),
        notice = coalesce(summaries.notice, 'unknown')
    FROM unnest(CAST(:ids AS bigint[])) AS chosen (id)
    LEFT JOIN summaries ON summaries.target_id = chosen.id
    WHERE events.id = chosen.id
""")


def linked_to(session: Session, *chosen: ColumnElement[bool]) -> set[int]:
    """The transients of the chosen candidates."""
    query = select(TransientLink.target_id).join(CandidateRow).where(*chosen)
    return set(session.scalars(query))


def summarise(session: Session, transient_ids: Collection[int]) -> None:
    """Work out again the columns of `TransientRow` that follow from its candidates."""
    session.flush()
    values = {
        "ids": sorted(transient_ids),
        "extension": eclairs().events.extension,
        "image_trigger": IMAGE_TRIGGER,
        "rate_trigger": COUNT_RATE_TRIGGER,
    }
    session.execute(_SUMMARISE, values)
    for row in list(session.identity_map.values()):
        if isinstance(row, TransientRow):
            session.expire(row)
