"""The maxima on which the satellite alerts, decoy images, and checks of cures."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0010"
down_revision = "0009"

_MAXIMUM = {
    "run_id": sa.Integer, "pointing": sa.Integer, "cycle": sa.Integer, "strip": sa.SmallInteger,
    "scale": sa.SmallInteger, "tstart": sa.Double, "tstop": sa.Double, "trigger": sa.SmallInteger,
    "snr": sa.REAL, "snr_std": sa.REAL, "excess_snr": sa.REAL, "sky_row": sa.REAL,
    "sky_column": sa.REAL, "ra_deg": sa.Double, "dec_deg": sa.Double, "cause": sa.SmallInteger,
    "source": sa.Integer,
}  # fmt: skip


def upgrade() -> None:
    op.create_table(
        "maxima",
        *(sa.Column(name, kind(), nullable=False) for name, kind in _MAXIMUM.items()),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_maxima_run_id"), ondelete="CASCADE"
        ),
    )
    op.create_index(op.f("ix_maxima_run_id"), "maxima", ["run_id"])

    key = ("run_id", "decoy", "pointing", "first_cycle")
    op.create_table(
        "decoy_chunks",
        *(sa.Column(name, sa.BigInteger(), nullable=False) for name in key),
        sa.Column("tables", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_decoy_chunks_run_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint(*key, name=op.f("pk_decoy_chunks")),
    )
    op.create_table(
        "cure_checks",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("cure", postgresql.JSONB(), nullable=False),
        sa.Column("baseline_id", sa.BigInteger(), nullable=False),
        sa.Column("run_ids", postgresql.JSONB(), nullable=False),
        sa.Column("rerun_ids", postgresql.JSONB(), nullable=False),
        sa.Column("author_id", sa.BigInteger(), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["baseline_id"],
            ["parameter_sets.id"],
            name=op.f("fk_cure_checks_baseline_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(["author_id"], ["users.id"], name=op.f("fk_cure_checks_author_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_cure_checks")),
    )

    op.add_column(
        "runs", sa.Column("keeps_maxima", sa.Boolean(), server_default=sa.false(), nullable=False)
    )
    op.add_column(
        "runs", sa.Column("decoy_count", sa.BigInteger(), server_default="0", nullable=False)
    )
    for name in ("earth_s", "crowded_s"):
        op.add_column("chunks", sa.Column(name, sa.Double(), server_default="0", nullable=False))

    # Rates were stated far below what a run's length can show: one alert in 30 times its live time.
    op.execute(
        "UPDATE candidates SET false_alerts_per_day = 86400 / (30 * runs.live_s), "
        "false_alert_method = 'limit' FROM runs WHERE runs.id = candidates.run_id "
        "AND runs.live_s > 0 AND false_alerts_per_day * 30 * runs.live_s < 86400"
    )
