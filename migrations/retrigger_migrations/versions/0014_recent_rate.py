"""The stored false-alert rate of the last days."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.create_table(
        "recent_rate",
        sa.Column("id", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("requested_for", sa.Text(), nullable=False),
        sa.Column("measured_for", sa.Text(), nullable=True),
        sa.Column("content", JSONB(), nullable=True),
        sa.PrimaryKeyConstraint("id", name="pk_recent_rate"),
    )
