"""The tables of telecommands."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

# These rules hold for any client of the database, not only for the application.
_GUARDS = """
CREATE FUNCTION refuse_rewriting_history() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE integrity_constraint_violation USING MESSAGE = TG_TABLE_NAME || ' is append-only';
END $$;

CREATE FUNCTION guard_telecommand_update() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    writable text[] := ARRAY['status'];
BEGIN
    IF OLD.status || '>' || NEW.status NOT IN (
        'draft>draft', 'draft>submitted', 'draft>withdrawn',
        'submitted>approved', 'submitted>rejected', 'submitted>withdrawn',
        'approved>exported', 'approved>rejected',
        'exported>confirmed', 'exported>rejected', 'confirmed>rolled_back'
    ) THEN
        RAISE integrity_constraint_violation
            USING MESSAGE = 'an update is frozen once submitted, and cannot skip a step';
    END IF;
    IF NEW.status = 'approved' THEN
        writable := '{status,approver_id,approved_at,approved_hash,approval_comment}';
    ELSIF NEW.status = 'exported' THEN
        writable := '{status,package}';
    END IF;
    IF NEW.author_id <> OLD.author_id
        OR OLD.status <> 'draft' AND to_jsonb(NEW) - writable <> to_jsonb(OLD) - writable
    THEN
        RAISE integrity_constraint_violation USING MESSAGE = 'an update is frozen once submitted';
    END IF;
    RETURN NEW;
END $$;

CREATE FUNCTION guard_telecommand_evidence() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (
        SELECT FROM telecommand_updates
        WHERE id = OLD.update_id AND (approved_at IS NOT NULL OR status = 'submitted')
    ) THEN
        RAISE integrity_constraint_violation USING MESSAGE = 'the evidence of a review is kept';
    END IF;
    RETURN OLD;
END $$;

CREATE TRIGGER frozen BEFORE UPDATE ON telecommand_updates
    FOR EACH ROW EXECUTE FUNCTION guard_telecommand_update();
CREATE TRIGGER kept BEFORE DELETE ON telecommand_evidence
    FOR EACH ROW EXECUTE FUNCTION guard_telecommand_evidence();
"""
_REFUSED = {
    "telecommand_audit": "UPDATE OR DELETE OR TRUNCATE",
    "telecommand_dictionaries": "UPDATE OR DELETE OR TRUNCATE",
    "onboard_states": "UPDATE OR DELETE OR TRUNCATE",
    "telecommand_updates": "DELETE OR TRUNCATE",
    "telecommand_evidence": "UPDATE OR TRUNCATE",
}


def upgrade() -> None:
    _create_tables()
    op.execute(_GUARDS)
    for table, statements in _REFUSED.items():
        op.execute(
            f"CREATE TRIGGER append_only BEFORE {statements} ON {table} "
            "FOR EACH STATEMENT EXECUTE FUNCTION refuse_rewriting_history()"
        )


def _create_tables() -> None:
    op.create_table(
        "telecommand_dictionaries",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("content", sa.JSON(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_telecommand_dictionaries")),
    )
    op.create_table(
        "onboard_states",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("content", sa.JSON(), nullable=False),
        sa.Column("parameters_name", sa.Text(), nullable=False),
        sa.Column("catalogue_name", sa.Text(), nullable=False),
        sa.Column("since", sa.DateTime(timezone=True), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("update_id", sa.BigInteger(), nullable=True),
        sa.Column("recorder_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.ForeignKeyConstraint(
            ["recorder_id"], ["users.id"], name=op.f("fk_onboard_states_recorder_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_onboard_states")),
    )
    op.create_table(
        "telecommand_updates",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("author_id", sa.BigInteger(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("baseline", sa.JSON(), nullable=False),
        sa.Column("target", sa.JSON(), nullable=False),
        sa.Column("dictionary", sa.JSON(), nullable=False),
        sa.Column("case_content", sa.JSON(), nullable=False),
        sa.Column("stream", sa.LargeBinary(), nullable=False),
        sa.Column("rollback_stream", sa.LargeBinary(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("footing_hash", sa.Text(), nullable=False),
        sa.Column("baseline_state_id", sa.BigInteger(), nullable=False),
        sa.Column("target_parameters_name", sa.Text(), nullable=False),
        sa.Column("target_catalogue_name", sa.Text(), nullable=False),
        sa.Column("approver_id", sa.BigInteger(), nullable=True),
        sa.Column("approved_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("approved_hash", sa.Text(), nullable=True),
        sa.Column("approval_comment", sa.Text(), nullable=False),
        sa.Column("package", sa.LargeBinary(), nullable=True),
        sa.CheckConstraint(
            "status NOT IN ('approved', 'exported', 'confirmed', 'rolled_back') "
            "OR (approver_id IS NOT NULL AND approved_hash IS NOT DISTINCT FROM content_hash)",
            name=op.f("ck_telecommand_updates_approval_binds"),
        ),
        sa.CheckConstraint(
            "approver_id <> author_id", name=op.f("ck_telecommand_updates_two_people")
        ),
        sa.ForeignKeyConstraint(
            ["approver_id"], ["users.id"], name=op.f("fk_telecommand_updates_approver_id")
        ),
        sa.ForeignKeyConstraint(
            ["author_id"], ["users.id"], name=op.f("fk_telecommand_updates_author_id")
        ),
        sa.ForeignKeyConstraint(
            ["baseline_state_id"],
            ["onboard_states.id"],
            name=op.f("fk_telecommand_updates_baseline_state_id"),
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_telecommand_updates")),
    )
    op.create_table(
        "telecommand_audit",
        sa.Column("id", sa.BigInteger(), nullable=False),
        sa.Column(
            "created_at",
            sa.DateTime(timezone=True),
            server_default=sa.text("now()"),
            nullable=False,
        ),
        sa.Column("user_id", sa.BigInteger(), nullable=True),
        sa.Column("update_id", sa.BigInteger(), nullable=True),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["update_id"], ["telecommand_updates.id"], name=op.f("fk_telecommand_audit_update_id")
        ),
        sa.ForeignKeyConstraint(
            ["user_id"], ["users.id"], name=op.f("fk_telecommand_audit_user_id")
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_telecommand_audit")),
    )
    op.create_index(
        op.f("ix_telecommand_audit_update_id"), "telecommand_audit", ["update_id"], unique=False
    )
    op.create_table(
        "telecommand_evidence",
        sa.Column("update_id", sa.BigInteger(), nullable=False),
        sa.Column("run_id", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["run_id"],
            ["runs.id"],
            name=op.f("fk_telecommand_evidence_run_id"),
            ondelete="RESTRICT",
        ),
        sa.ForeignKeyConstraint(
            ["update_id"],
            ["telecommand_updates.id"],
            name=op.f("fk_telecommand_evidence_update_id"),
        ),
        sa.PrimaryKeyConstraint("update_id", "run_id", name=op.f("pk_telecommand_evidence")),
    )
    op.create_index(
        op.f("ix_telecommand_evidence_run_id"), "telecommand_evidence", ["run_id"], unique=False
    )
