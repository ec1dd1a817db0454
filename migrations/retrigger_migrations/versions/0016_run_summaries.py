"""The summaries from which the tuning page opens. A run that has none gets it when first tuned."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    run = sa.ForeignKey("runs.id", name="fk_run_summaries_run_id", ondelete="CASCADE")
    op.create_table(
        "run_summaries",
        sa.Column("run_id", sa.BigInteger(), run, nullable=False),
        sa.Column("basis", sa.Text(), nullable=False),
        sa.Column("figures", JSONB(), nullable=False),
        sa.Column("tables", sa.LargeBinary(), nullable=False),
        sa.Column("statistics", sa.LargeBinary(), nullable=False),
        sa.Column("cell_offsets", ARRAY(sa.Integer()), nullable=False),
        sa.PrimaryKeyConstraint("run_id", name="pk_run_summaries"),
    )
    op.execute(
        "ALTER TABLE run_summaries "
        "ALTER tables SET STORAGE EXTERNAL, ALTER statistics SET STORAGE EXTERNAL"
    )
