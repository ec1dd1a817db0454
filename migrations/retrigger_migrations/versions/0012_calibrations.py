"""Calibrations of the detector."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0012"
down_revision = "0011"


def _reference(
    column: str, table: str, nullable: bool = False, ondelete: str | None = None
) -> sa.Column[int]:
    key = sa.ForeignKey(f"{table}.id", name=f"fk_calibrations_{column}", ondelete=ondelete)
    return sa.Column(column, sa.BigInteger(), key, nullable=nullable)


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    op.create_table(
        "calibrations",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("dump_ids", JSONB(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("start_utc", moment, nullable=False),
        sa.Column("stop_utc", moment, nullable=False),
        _reference("instrument_id", "instruments"),
        _reference("catalogue_id", "catalogues"),
        _reference("base_set_id", "parameter_sets"),
        sa.Column("keep_noisy", sa.Boolean(), nullable=False),
        sa.Column("fraction", sa.Double(), nullable=False),
        _reference("parameter_set_id", "parameter_sets", nullable=True),
        _reference("earlier_id", "calibrations", nullable=True, ondelete="SET NULL"),
        sa.Column("findings", JSONB(), nullable=True),
        _reference("author_id", "users", nullable=True),
        sa.Column("created_at", moment, server_default=sa.func.now(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_calibrations"),
    )
