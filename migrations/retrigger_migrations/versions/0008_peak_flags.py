"""Flags on peaks, wherever they are stored. Those of earlier runs have none."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_TABLES = {
    "peaks": sa.Integer,
    "alerts": sa.Integer,
    "injection_peaks": sa.Integer,
    "candidates": sa.BigInteger,
}


def upgrade() -> None:
    for table, kind in _TABLES.items():
        op.add_column(table, sa.Column("flags", kind(), server_default="0", nullable=False))
        op.alter_column(table, "flags", server_default=None)
