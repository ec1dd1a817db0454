"""The deep search: a second kind of run, its peaks and its background. Old runs are replays."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0013"
down_revision = "0012"

_PEAK_COLUMNS = {
    "pointing": sa.Integer,
    "cycle": sa.Integer,
    "strip": sa.SmallInteger,
    "scale": sa.SmallInteger,
    "tstart": sa.Double,
    "tstop": sa.Double,
    "trigger": sa.SmallInteger,
    "snr": sa.REAL,
    "snr_std": sa.REAL,
    "excess_snr": sa.REAL,
    "counts": sa.REAL,
    "sky_row": sa.REAL,
    "sky_column": sa.REAL,
    "ra_deg": sa.Double,
    "dec_deg": sa.Double,
    "r90_arcmin": sa.REAL,
    "source": sa.Integer,
    "flags": sa.Integer,
    "rank": sa.REAL,
    "template": sa.SmallInteger,
    "decoy": sa.SmallInteger,
    "slewing": sa.Boolean,
}


def _of_run(table: str) -> sa.ForeignKey:
    return sa.ForeignKey("runs.id", name=f"fk_{table}_run_id_runs", ondelete="CASCADE")


def upgrade() -> None:
    op.add_column("runs", sa.Column("search", sa.Text(), server_default="replay", nullable=False))
    op.add_column("runs", sa.Column("deep_settings", JSONB(), server_default="{}", nullable=False))
    op.add_column("candidates", sa.Column("deep_rank", sa.Double()))
    op.add_column("candidates", sa.Column("template", sa.Text()))
    op.add_column("candidates", sa.Column("replay_outcome", sa.Text()))
    op.add_column("injections", sa.Column("deep_rank", sa.Double()))
    op.create_table(
        "deep_peaks",
        sa.Column("run_id", sa.Integer(), _of_run("deep_peaks"), nullable=False),
        *(sa.Column(name, kind(), nullable=False) for name, kind in _PEAK_COLUMNS.items()),
    )
    op.create_index("ix_deep_peaks_run_id", "deep_peaks", ["run_id"])
    op.create_table(
        "deep_segments",
        sa.Column("run_id", sa.BigInteger(), _of_run("deep_segments"), primary_key=True),
        sa.Column("number", sa.BigInteger(), primary_key=True),
        sa.Column("live_s", sa.Double(), nullable=False),
        sa.Column("slew_s", sa.Double(), nullable=False),
        sa.Column("trials", sa.Double(), nullable=False),
        sa.Column("decoys", sa.BigInteger(), nullable=False),
        sa.Column("no_sky", JSONB(), nullable=False),
        sa.Column("no_photons", JSONB(), nullable=False),
    )
    op.create_table(
        "deep_summaries",
        sa.Column("run_id", sa.BigInteger(), _of_run("deep_summaries"), primary_key=True),
        sa.Column("configuration", sa.Text(), nullable=False),
        sa.Column("decoy_ranks", JSONB(), nullable=False),
        sa.Column("decoy_trials", sa.Double(), nullable=False),
        sa.Column("slew_s", sa.Double(), nullable=False),
        sa.Column("cut_rank", sa.Double(), nullable=False),
        sa.Column("background_days", sa.Double(), nullable=False),
        sa.Column("background", sa.Text(), nullable=False),
    )
    op.create_index("ix_deep_summaries_configuration", "deep_summaries", ["configuration"])
