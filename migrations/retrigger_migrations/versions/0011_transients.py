"""A named transient for every candidate above threshold; identification lists; effective areas.

Until now a row of `events` existed only where someone had given a class or a comment. Those rows
and their links stay as they are. The other candidates get transients here, run by run, as they
would had the runs finished in this version.
"""

from collections import Counter
from datetime import UTC
from string import ascii_uppercase

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0011"
down_revision = "0010"

MOMENT = sa.DateTime(timezone=True)
UNLINKED = "NOT EXISTS (SELECT FROM candidate_events WHERE candidate_id = c.id)"
BEST_START = "(c.start_utc + make_interval(secs => c.tstart - c.event_tstart))::timestamptz(3)"

# Spans overlap, and positions agree within twice their combined radius. The most alike span wins.
LINK = f"""
    INSERT INTO candidate_events (candidate_id, target_id)
    SELECT c.id, known.id FROM candidates c CROSS JOIN LATERAL (
        SELECT e.id FROM events e
        WHERE e.simulated = c.simulated
          AND e.start_utc BETWEEN c.start_utc - :longest AND c.stop_utc
          AND least(e.stop_utc, c.stop_utc) - greatest(e.start_utc, c.start_utc) > '1 ms'
          AND 60 * acosd(least(1, sind(e.dec_deg) * sind(c.dec_deg)
                  + cosd(e.dec_deg) * cosd(c.dec_deg) * cosd(e.ra_deg - c.ra_deg)))
              <= 2 * sqrt(e.r90_arcmin ^ 2 + c.r90_arcmin ^ 2)
        ORDER BY
            extract(epoch FROM least(e.stop_utc, c.stop_utc) - greatest(e.start_utc, c.start_utc))
            / extract(epoch FROM greatest(e.stop_utc, c.stop_utc) - least(e.start_utc, c.start_utc))
            DESC, e.id DESC
        LIMIT 1
    ) known
    WHERE c.run_id = :run_id AND c.subthreshold = :subthreshold AND {UNLINKED}
"""

CREATE = f"""
    WITH created AS (
        INSERT INTO events (simulated, ra_deg, dec_deg, r90_arcmin, start_utc, stop_utc,
                            comment_count, best_candidate_id)
        SELECT simulated, ra_deg, dec_deg, r90_arcmin, start_utc, stop_utc, 0, id FROM candidates c
        WHERE run_id = :run_id AND NOT subthreshold AND {UNLINKED}
        ORDER BY start_utc, id
        RETURNING best_candidate_id, id
    )
    INSERT INTO candidate_events (candidate_id, target_id) SELECT * FROM created
"""

SUMMARISE = f"""
    WITH best AS (
        SELECT DISTINCT ON (target_id) target_id, c.id, c.snr, c.flags, {BEST_START} AS time_utc
        FROM candidate_events JOIN candidates c ON c.id = candidate_id
        ORDER BY target_id, c.subthreshold, c.snr DESC, c.id
    ), totals AS (
        SELECT link.target_id,
               count(DISTINCT c.run_id) FILTER (WHERE NOT c.subthreshold) AS run_count,
               bool_or(NOT c.subthreshold AND c.trigger IN (0, 1)) AS replay_alerted,
               CASE WHEN bool_or(NOT retracted) THEN 'yes'
                    WHEN bool_or(retracted) THEN 'retracted'
                    WHEN bool_or(runs.instrument_id IN (
                        SELECT id FROM instruments
                        WHERE content #>> '{{events,extension}}' = 'ECL-EVT-CAL'
                    )) THEN 'no' ELSE 'unknown' END AS notice
        FROM candidate_events link
        JOIN candidates c ON c.id = link.candidate_id
        JOIN runs ON runs.id = c.run_id
        LEFT JOIN candidate_onboard_alerts noticed ON noticed.candidate_id = c.id
        LEFT JOIN onboard_alerts ON onboard_alerts.id = noticed.target_id
        GROUP BY link.target_id
    )
    UPDATE events
    SET best_candidate_id = best.id, snr = best.snr, flags = best.flags, time_utc = best.time_utc,
        run_count = totals.run_count, replay_alerted = totals.replay_alerted, notice = totals.notice
    FROM best JOIN totals USING (target_id) WHERE events.id = best.target_id
"""


def upgrade() -> None:
    _add_columns()
    _give_candidates_transients()
    op.execute(SUMMARISE)
    op.execute("UPDATE events SET time_utc = start_utc WHERE time_utc IS NULL")
    _name_transients()
    _add_constraints()
    _add_tables()


def _add_columns() -> None:
    for column in (
        sa.Column("name", sa.Text()),
        sa.Column("name_stem", sa.Text()),
        sa.Column("joined_to_id", sa.BigInteger()),
        sa.Column("best_candidate_id", sa.BigInteger()),
        sa.Column("time_utc", MOMENT),
        sa.Column("snr", sa.Double(), server_default="0", nullable=False),
        sa.Column("flags", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("run_count", sa.BigInteger(), server_default="0", nullable=False),
        sa.Column("replay_alerted", sa.Boolean(), server_default="false", nullable=False),
        sa.Column("notice", sa.Text(), server_default="unknown", nullable=False),
    ):
        op.add_column("events", column)


def _give_candidates_transients() -> None:
    connection = op.get_bind()
    spans = (f"(SELECT max(stop_utc - start_utc) FROM {each})" for each in ("events", "candidates"))
    longest = connection.scalar(sa.text(f"SELECT greatest({', '.join(spans)})"))
    run_ids = connection.scalars(sa.text("SELECT DISTINCT run_id FROM candidates ORDER BY 1")).all()
    # The tables grow inside this transaction, so the planner's figures for them are no guide.
    op.execute("SET LOCAL enable_seqscan = off")
    for subthreshold in (False, True):
        for run_id in run_ids:
            values = {"run_id": run_id, "subthreshold": subthreshold, "longest": longest}
            connection.execute(sa.text(LINK), values)
            if not subthreshold:
                connection.execute(sa.text(CREATE), {"run_id": run_id})
    op.execute("RESET enable_seqscan")


def _name_transients() -> None:
    connection = op.get_bind()
    rows = sa.text("SELECT id, simulated, time_utc FROM events ORDER BY time_utc, id")
    taken: Counter[str] = Counter()
    named: dict[str, list] = {"ids": [], "stems": [], "letters": []}
    for row_id, simulated, time_utc in connection.execute(rows).all():
        stem = f"{'SIM' if simulated else 'RT'}{time_utc.astimezone(UTC):%y%m%d}"
        for values, value in zip(
            named.values(), (row_id, stem, _letters(taken[stem])), strict=True
        ):
            values.append(value)
        taken[stem] += 1
    naming = """
        UPDATE events SET name_stem = named.stem, name = named.stem || named.letters
        FROM unnest(CAST(:ids AS bigint[]), CAST(:stems AS text[]), CAST(:letters AS text[]))
             AS named (id, stem, letters)
        WHERE events.id = named.id
    """
    connection.execute(sa.text(naming), named)


def _letters(number: int) -> str:
    earlier, last = divmod(number, 26)
    return (_letters(earlier - 1) if earlier else "") + ascii_uppercase[last]


def _add_constraints() -> None:
    for name in ("name", "name_stem", "time_utc"):
        op.alter_column("events", name, nullable=False)
    op.create_unique_constraint(op.f("uq_events_name"), "events", ["name"])
    for column, table, on_delete in (
        ("joined_to_id", "events", None),
        ("best_candidate_id", "candidates", "SET NULL"),
    ):
        name = op.f(f"fk_events_{column}")
        op.create_foreign_key(name, "events", table, [column], ["id"], ondelete=on_delete)
    for columns in (
        ["name_stem"],
        ["joined_to_id"],
        ["best_candidate_id"],
        ["time_utc", "best_candidate_id"],
        ["snr", "best_candidate_id"],
        ["dec_deg", "ra_deg"],
    ):
        op.create_index(op.f(f"ix_events_{'_'.join(columns)}"), "events", columns)


def _add_tables() -> None:
    op.create_table(
        "effective_areas",
        sa.Column("camera", sa.Text(), nullable=False),
        sa.Column("content", postgresql.JSONB(), nullable=False),
        *_authorship("effective_areas"),
        sa.PrimaryKeyConstraint("camera", name=op.f("pk_effective_areas")),
    )
    op.create_table(
        "identification_lists",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.Column("entry_count", sa.BigInteger(), nullable=False),
        sa.Column("is_of_bursts", sa.Boolean(), nullable=False),
        *_authorship("identification_lists"),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_identification_lists")),
        sa.UniqueConstraint("content_hash", name=op.f("uq_identification_lists_content_hash")),
    )


def _authorship(table: str) -> list[sa.schema.SchemaItem]:
    return [
        sa.Column("author_id", sa.BigInteger(), nullable=False),
        sa.Column("created_at", MOMENT, server_default=sa.text("now()"), nullable=False),
        sa.ForeignKeyConstraint(["author_id"], ["users.id"], name=op.f(f"fk_{table}_author_id")),
    ]
