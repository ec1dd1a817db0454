"""Targeted searches and their findings."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    moment = sa.DateTime(timezone=True)
    author = sa.ForeignKey("users.id", name="fk_targeted_searches_author_id")
    op.create_table(
        "targeted_searches",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("settings", JSONB(), nullable=False),
        sa.Column("author_id", sa.BigInteger(), author, nullable=True),
        sa.Column("created_at", moment, server_default=sa.func.now(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_targeted_searches"),
    )
    search = sa.ForeignKey(
        "targeted_searches.id", name="fk_targeted_sightings_search_id", ondelete="CASCADE"
    )
    op.create_table(
        "targeted_sightings",
        sa.Column("search_id", sa.BigInteger(), search, nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("time", moment, nullable=False),
        sa.Column("circle", JSONB(), nullable=True),
        sa.Column("sky_map", sa.LargeBinary(), nullable=True),
        sa.Column("run_id", sa.BigInteger(), nullable=True),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("finding", JSONB(), nullable=True),
        sa.Column("limit_map", JSONB(), nullable=True),
        sa.PrimaryKeyConstraint("search_id", "number", name="pk_targeted_sightings"),
    )
