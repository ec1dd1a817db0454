"""Runs' accounts of their seconds, superseded runs, failing periodic tasks, unattended notices."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    accounting = sa.Column("accounting", postgresql.JSONB(), nullable=False)
    for table, columns in {"run_seconds": [accounting], "superseded_runs": []}.items():
        op.create_table(
            table,
            sa.Column("run_id", sa.BigInteger(), nullable=False),
            *columns,
            sa.ForeignKeyConstraint(
                ["run_id"], ["runs.id"], name=op.f(f"fk_{table}_run_id"), ondelete="CASCADE"
            ),
            sa.PrimaryKeyConstraint("run_id", name=op.f(f"pk_{table}")),
        )
    op.add_column("schedules", sa.Column("error", sa.Text(), nullable=True))
    op.add_column(
        "schedules", sa.Column("failing_since", sa.DateTime(timezone=True), nullable=True)
    )
    op.alter_column("notices", "author_id", nullable=True)
