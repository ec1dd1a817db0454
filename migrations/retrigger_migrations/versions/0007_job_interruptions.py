"""A job's interruptions, counted apart from its crashes, and the process that holds it."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.add_column(
        "jobs", sa.Column("interruptions", sa.BigInteger(), server_default="0", nullable=False)
    )
    op.add_column("jobs", sa.Column("process_id", sa.BigInteger(), nullable=True))
