"""What lets the lists be sorted and counted without reading every candidate."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"


def upgrade() -> None:
    for name in ("candidate_count", "unflagged_count"):
        column = sa.Column(name, sa.BigInteger(), server_default="0", nullable=False)
        op.add_column("events", column)
    op.execute("""
        UPDATE events SET candidate_count = counted.total, unflagged_count = counted.unflagged
        FROM (SELECT target_id, count(*) AS total, count(*) FILTER (WHERE flags = 0) AS unflagged
              FROM candidate_events JOIN candidates ON candidates.id = candidate_id
              WHERE NOT subthreshold GROUP BY target_id) counted
        WHERE events.id = counted.target_id
    """)
    is_unflagged = sa.text("(flags = 0)")
    op.create_index("ix_candidates_best_first", "candidates", [is_unflagged, "snr", "id"])
    op.create_index("ix_events_best_first", "events", [is_unflagged, "snr", "best_candidate_id"])
    op.create_index("ix_events_classified_at", "events", ["classified_at"])
