"""The tables of runs."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "catalogues",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("source_count", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("content", postgresql.JSONB(), nullable=False),
        sa.Column("builtin", sa.Boolean(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_catalogues")),
        sa.UniqueConstraint("content_hash", name=op.f("uq_catalogues_content_hash")),
    )
    op.create_table(
        "instruments",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("camera", sa.Text(), nullable=False),
        sa.Column("stand_in", sa.Boolean(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("content", postgresql.JSONB(), nullable=False),
        sa.Column("builtin", sa.Boolean(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_instruments")),
        sa.UniqueConstraint("content_hash", name=op.f("uq_instruments_content_hash")),
    )
    op.create_table(
        "dumps",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("instrument_id", sa.BigInteger(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("flight", sa.Boolean(), nullable=False),
        sa.Column("tstart", sa.Double(), nullable=False),
        sa.Column("tstop", sa.Double(), nullable=False),
        sa.Column("start_utc", sa.DateTime(timezone=True), nullable=False),
        sa.Column("stop_utc", sa.DateTime(timezone=True), nullable=False),
        sa.Column("good_s", sa.Double(), nullable=False),
        sa.Column("photon_count", sa.BigInteger(), nullable=False),
        sa.Column("size_bytes", sa.BigInteger(), nullable=False),
        sa.Column("report", postgresql.JSONB(), nullable=False),
        sa.Column("overview", postgresql.JSONB(), nullable=False),
        sa.Column("author_id", sa.BigInteger(), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["author_id"], ["users.id"], name=op.f("fk_dumps_author_id")),
        sa.ForeignKeyConstraint(
            ["instrument_id"], ["instruments.id"], name=op.f("fk_dumps_instrument_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_dumps")),
        sa.UniqueConstraint("content_hash", name=op.f("uq_dumps_content_hash")),
    )
    op.create_index(op.f("ix_dumps_start_utc"), "dumps", ["start_utc"], unique=False)
    op.create_table(
        "parameter_sets",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("description", sa.Text(), nullable=False),
        sa.Column("processing_hash", sa.Text(), nullable=False),
        sa.Column("standing", sa.Boolean(), nullable=False),
        sa.Column("parent_id", sa.BigInteger(), nullable=True),
        sa.Column("author_id", sa.BigInteger(), nullable=True),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("content", postgresql.JSONB(), nullable=False),
        sa.Column("builtin", sa.Boolean(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["author_id"], ["users.id"], name=op.f("fk_parameter_sets_author_id")
        ),
        sa.ForeignKeyConstraint(
            ["parent_id"],
            ["parameter_sets.id"],
            name=op.f("fk_parameter_sets_parent_id"),
            ondelete="SET NULL",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_parameter_sets")),
        sa.UniqueConstraint("content_hash", name=op.f("uq_parameter_sets_content_hash")),
    )
    op.create_table(
        "uploads",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("instrument_id", sa.BigInteger(), nullable=True),
        sa.Column("fraction", sa.Double(), nullable=False),
        sa.Column("stage", sa.Text(), nullable=False),
        sa.Column("dump_ids", postgresql.JSONB(), nullable=False),
        sa.Column("missing", postgresql.JSONB(), nullable=False),
        sa.Column("author_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(["author_id"], ["users.id"], name=op.f("fk_uploads_author_id")),
        sa.ForeignKeyConstraint(
            ["instrument_id"], ["instruments.id"], name=op.f("fk_uploads_instrument_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_uploads")),
    )
    op.create_table(
        "alignment_checks",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("dump_id", sa.BigInteger(), nullable=False),
        sa.Column("instrument_id", sa.BigInteger(), nullable=False),
        sa.Column("catalogue_id", sa.BigInteger(), nullable=False),
        sa.Column("parameter_set_id", sa.BigInteger(), nullable=False),
        sa.Column("report", postgresql.JSONB(), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["catalogue_id"], ["catalogues.id"], name=op.f("fk_alignment_checks_catalogue_id")
        ),
        sa.ForeignKeyConstraint(
            ["dump_id"], ["dumps.id"], name=op.f("fk_alignment_checks_dump_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["instrument_id"], ["instruments.id"], name=op.f("fk_alignment_checks_instrument_id")
        ),
        sa.ForeignKeyConstraint(
            ["parameter_set_id"],
            ["parameter_sets.id"],
            name=op.f("fk_alignment_checks_parameter_set_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alignment_checks")),
    )
    op.create_index(
        op.f("ix_alignment_checks_dump_id"), "alignment_checks", ["dump_id"], unique=False
    )
    op.create_table(
        "arrivals",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("files", postgresql.JSONB(), nullable=False),
        sa.Column("dump_id", sa.BigInteger(), nullable=True),
        sa.Column(
            "changed_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["dump_id"], ["dumps.id"], name=op.f("fk_arrivals_dump_id"), ondelete="SET NULL"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_arrivals")),
        sa.UniqueConstraint("name", name=op.f("uq_arrivals_name")),
    )
    op.create_table(
        "runs",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("identity", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("observation", postgresql.JSONB(), nullable=False),
        sa.Column("parameter_set_id", sa.BigInteger(), nullable=False),
        sa.Column("instrument_id", sa.BigInteger(), nullable=False),
        sa.Column("catalogue_id", sa.BigInteger(), nullable=False),
        sa.Column("code_version", sa.Text(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("author_id", sa.BigInteger(), nullable=True),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("mjd_day", sa.BigInteger(), nullable=False),
        sa.Column("mjd_fraction", sa.Double(), nullable=False),
        sa.Column("start_utc", sa.DateTime(timezone=True), nullable=False),
        sa.Column("stop_utc", sa.DateTime(timezone=True), nullable=False),
        sa.Column("good_intervals", postgresql.JSONB(), nullable=False),
        sa.Column("warnings", postgresql.JSONB(), nullable=False),
        sa.Column("missing_sources", postgresql.JSONB(), nullable=False),
        sa.Column("finished_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("live_s", sa.Double(), nullable=False),
        sa.Column("image_count", sa.BigInteger(), nullable=False),
        sa.Column("excess_count", sa.BigInteger(), nullable=False),
        sa.Column("skipped_excesses", sa.BigInteger(), nullable=False),
        sa.Column("candidate_count", sa.BigInteger(), nullable=False),
        sa.Column("hot_pixels", postgresql.JSONB(), nullable=False),
        sa.ForeignKeyConstraint(["author_id"], ["users.id"], name=op.f("fk_runs_author_id")),
        sa.ForeignKeyConstraint(
            ["catalogue_id"], ["catalogues.id"], name=op.f("fk_runs_catalogue_id")
        ),
        sa.ForeignKeyConstraint(
            ["instrument_id"], ["instruments.id"], name=op.f("fk_runs_instrument_id")
        ),
        sa.ForeignKeyConstraint(
            ["parameter_set_id"], ["parameter_sets.id"], name=op.f("fk_runs_parameter_set_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_runs")),
        sa.UniqueConstraint("identity", name=op.f("uq_runs_identity")),
    )
    op.create_index(op.f("ix_runs_parameter_set_id"), "runs", ["parameter_set_id"], unique=False)
    op.create_table(
        "candidates",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("subthreshold", sa.Boolean(), nullable=False),
        sa.Column("simulated", sa.Boolean(), nullable=False),
        sa.Column("event_tstart", sa.Double(), nullable=False),
        sa.Column("event_tstop", sa.Double(), nullable=False),
        sa.Column("start_utc", sa.DateTime(timezone=True), nullable=False),
        sa.Column("stop_utc", sa.DateTime(timezone=True), nullable=False),
        sa.Column("alert_count", sa.BigInteger(), nullable=False),
        sa.Column("repeater", sa.BigInteger(), nullable=True),
        sa.Column("known_source", sa.Text(), nullable=True),
        sa.Column("false_alerts_per_day", sa.Double(), nullable=True),
        sa.Column("false_alert_method", sa.Text(), nullable=True),
        sa.Column("pointing", sa.BigInteger(), nullable=False),
        sa.Column("cycle", sa.BigInteger(), nullable=False),
        sa.Column("strip", sa.BigInteger(), nullable=False),
        sa.Column("scale", sa.BigInteger(), nullable=False),
        sa.Column("tstart", sa.Double(), nullable=False),
        sa.Column("tstop", sa.Double(), nullable=False),
        sa.Column("trigger", sa.BigInteger(), nullable=False),
        sa.Column("snr", sa.Double(), nullable=False),
        sa.Column("snr_std", sa.Double(), nullable=False),
        sa.Column("excess_snr", sa.Double(), nullable=True),
        sa.Column("counts", sa.Double(), nullable=False),
        sa.Column("sky_row", sa.Double(), nullable=False),
        sa.Column("sky_column", sa.Double(), nullable=False),
        sa.Column("ra_deg", sa.Double(), nullable=False),
        sa.Column("dec_deg", sa.Double(), nullable=False),
        sa.Column("r90_arcmin", sa.Double(), nullable=False),
        sa.Column("source", sa.BigInteger(), nullable=False),
        sa.Column("e_min_kev", sa.Double(), nullable=False),
        sa.Column("e_max_kev", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_candidates_run_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_candidates")),
    )
    op.create_index(
        op.f("ix_candidates_false_alerts_per_day"),
        "candidates",
        ["false_alerts_per_day"],
        unique=False,
    )
    op.create_index(
        op.f("ix_candidates_run_id_start_utc"), "candidates", ["run_id", "start_utc"], unique=False
    )
    op.create_index(op.f("ix_candidates_snr_id"), "candidates", ["snr", "id"], unique=False)
    op.create_index(
        op.f("ix_candidates_subthreshold_trigger_strip_scale_id"),
        "candidates",
        ["subthreshold", "trigger", "strip", "scale", "id"],
        unique=False,
    )
    op.create_index(
        op.f("ix_candidates_start_utc_id"), "candidates", ["start_utc", "id"], unique=False
    )
    op.create_table(
        "chunks",
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("pointing", sa.BigInteger(), nullable=False),
        sa.Column("first_cycle", sa.BigInteger(), nullable=False),
        sa.Column("live_s", sa.Double(), nullable=False),
        sa.Column("hot_pixels", postgresql.JSONB(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_chunks_run_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("run_id", "pointing", "first_cycle", name=op.f("pk_chunks")),
    )
    op.create_table(
        "excesses",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("pointing", sa.Integer(), nullable=False),
        sa.Column("cycle", sa.Integer(), nullable=False),
        sa.Column("strip", sa.SmallInteger(), nullable=False),
        sa.Column("scale", sa.SmallInteger(), nullable=False),
        sa.Column("tstart", sa.Double(), nullable=False),
        sa.Column("tstop", sa.Double(), nullable=False),
        sa.Column("zone", sa.SmallInteger(), nullable=False),
        sa.Column("counts", sa.REAL(), nullable=False),
        sa.Column("background", sa.REAL(), nullable=False),
        sa.Column("excess_snr", sa.REAL(), nullable=False),
        sa.Column("imaged", sa.Boolean(), nullable=False),
        sa.Column("snr_max", sa.REAL(), nullable=False),
        sa.Column("snr_min", sa.REAL(), nullable=False),
        sa.Column("snr_std", sa.REAL(), nullable=False),
        sa.Column("searched_pixels", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_excesses_run_id"), ondelete="CASCADE"
        ),
    )
    op.create_index(op.f("ix_excesses_run_id"), "excesses", ["run_id"], unique=False)
    op.create_table(
        "images",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("pointing", sa.Integer(), nullable=False),
        sa.Column("cycle", sa.Integer(), nullable=False),
        sa.Column("strip", sa.SmallInteger(), nullable=False),
        sa.Column("scale", sa.SmallInteger(), nullable=False),
        sa.Column("tstart", sa.Double(), nullable=False),
        sa.Column("tstop", sa.Double(), nullable=False),
        sa.Column("exposure_s", sa.REAL(), nullable=False),
        sa.Column("snr_max", sa.REAL(), nullable=False),
        sa.Column("snr_min", sa.REAL(), nullable=False),
        sa.Column("snr_std", sa.REAL(), nullable=False),
        sa.Column("searched_pixels", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_images_run_id"), ondelete="CASCADE"
        ),
    )
    op.create_index(op.f("ix_images_run_id"), "images", ["run_id"], unique=False)
    op.create_table(
        "peaks",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("pointing", sa.Integer(), nullable=False),
        sa.Column("cycle", sa.Integer(), nullable=False),
        sa.Column("strip", sa.SmallInteger(), nullable=False),
        sa.Column("scale", sa.SmallInteger(), nullable=False),
        sa.Column("tstart", sa.Double(), nullable=False),
        sa.Column("tstop", sa.Double(), nullable=False),
        sa.Column("trigger", sa.SmallInteger(), nullable=False),
        sa.Column("snr", sa.REAL(), nullable=False),
        sa.Column("snr_std", sa.REAL(), nullable=False),
        sa.Column("excess_snr", sa.REAL(), nullable=False),
        sa.Column("counts", sa.REAL(), nullable=False),
        sa.Column("sky_row", sa.REAL(), nullable=False),
        sa.Column("sky_column", sa.REAL(), nullable=False),
        sa.Column("ra_deg", sa.Double(), nullable=False),
        sa.Column("dec_deg", sa.Double(), nullable=False),
        sa.Column("r90_arcmin", sa.REAL(), nullable=False),
        sa.Column("source", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_peaks_run_id"), ondelete="CASCADE"
        ),
    )
    op.create_index(op.f("ix_peaks_run_id"), "peaks", ["run_id"], unique=False)
    op.create_table(
        "pointings",
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("tstart", sa.Double(), nullable=False),
        sa.Column("tstop", sa.Double(), nullable=False),
        sa.Column("ra_deg", sa.Double(), nullable=False),
        sa.Column("dec_deg", sa.Double(), nullable=False),
        sa.Column("z_angle_deg", sa.Double(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_pointings_run_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("run_id", "number", name=op.f("pk_pointings")),
    )
    op.create_table(
        "run_dumps",
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("dump_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(["dump_id"], ["dumps.id"], name=op.f("fk_run_dumps_dump_id")),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_run_dumps_run_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("run_id", "dump_id", name=op.f("pk_run_dumps")),
    )
    op.create_index(op.f("ix_run_dumps_dump_id"), "run_dumps", ["dump_id"], unique=False)
    op.create_table(
        "skies",
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.Column("pointing", sa.BigInteger(), nullable=False),
        sa.Column("strip", sa.BigInteger(), nullable=False),
        sa.Column("cycle", sa.BigInteger(), nullable=False),
        sa.Column("scale", sa.BigInteger(), nullable=False),
        sa.Column("snr", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_skies_run_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("run_id", "pointing", "strip", name=op.f("pk_skies")),
    )
    op.create_table(
        "alerts",
        sa.Column("candidate_id", sa.Integer(), nullable=False),
        sa.Column("pointing", sa.Integer(), nullable=False),
        sa.Column("cycle", sa.Integer(), nullable=False),
        sa.Column("strip", sa.SmallInteger(), nullable=False),
        sa.Column("scale", sa.SmallInteger(), nullable=False),
        sa.Column("tstart", sa.Double(), nullable=False),
        sa.Column("tstop", sa.Double(), nullable=False),
        sa.Column("trigger", sa.SmallInteger(), nullable=False),
        sa.Column("snr", sa.REAL(), nullable=False),
        sa.Column("snr_std", sa.REAL(), nullable=False),
        sa.Column("excess_snr", sa.REAL(), nullable=False),
        sa.Column("counts", sa.REAL(), nullable=False),
        sa.Column("sky_row", sa.REAL(), nullable=False),
        sa.Column("sky_column", sa.REAL(), nullable=False),
        sa.Column("ra_deg", sa.Double(), nullable=False),
        sa.Column("dec_deg", sa.Double(), nullable=False),
        sa.Column("r90_arcmin", sa.REAL(), nullable=False),
        sa.Column("source", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["candidate_id"],
            ["candidates.id"],
            name=op.f("fk_alerts_candidate_id"),
            ondelete="CASCADE",
        ),
    )
    op.create_index(op.f("ix_alerts_candidate_id"), "alerts", ["candidate_id"], unique=False)
    op.create_table(
        "candidate_skies",
        sa.Column("candidate_id", sa.BigInteger(), nullable=False),
        sa.Column("snr", sa.LargeBinary(), nullable=False),
        sa.ForeignKeyConstraint(
            ["candidate_id"],
            ["candidates.id"],
            name=op.f("fk_candidate_skies_candidate_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("candidate_id", name=op.f("pk_candidate_skies")),
    )
