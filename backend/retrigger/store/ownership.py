"""Which objects of a database are Retrigger's. It may share the database with other programs."""

from sqlalchemy import text
from sqlalchemy.orm import Session

from retrigger.discovery import import_all
from retrigger.store.base import Base

VERSION_TABLE = "alembic_version"
FUNCTIONS = (
    "guard_telecommand_evidence()",
    "guard_telecommand_update()",
    "refuse_rewriting_history()",
)
"""Every function that a migration creates."""


def table_names() -> set[str]:
    import_all("retrigger.store")
    return {VERSION_TABLE, *Base.metadata.tables}


def current_schema(session: Session) -> str | None:
    """The PostgreSQL schema in which our tables are, or would be created."""
    return session.scalar(text("SELECT current_schema()"))


def relations(session: Session) -> dict[str, str]:
    """The tables, views and sequences in our schema, whoever made them.

    Each name is mapped to itself, except that a column's sequence is mapped to its table.
    """
    query = """
        SELECT relation.relname, coalesce(owner.relname, relation.relname)
        FROM pg_class AS relation
        JOIN pg_namespace ON pg_namespace.oid = relation.relnamespace
        LEFT JOIN pg_depend ON relation.relkind = 'S' AND objid = relation.oid
            AND classid = 'pg_class'::regclass AND refclassid = 'pg_class'::regclass
        LEFT JOIN pg_class AS owner ON owner.oid = refobjid
        WHERE nspname = current_schema() AND relation.relkind IN ('r', 'p', 'v', 'm', 'f', 'S')
    """
    return {row[0]: row[1] for row in session.execute(text(query))}


def foreign_relations(session: Session) -> list[str]:
    ours = table_names()
    return sorted(name for name, owner in relations(session).items() if owner not in ours)


def quoted(name: str) -> str:
    """A name as SQL and pg_dump's patterns take it literally."""
    return '"' + name.replace('"', '""') + '"'
