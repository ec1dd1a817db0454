"""Bringing the database's schema to the one that this version needs."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import inspect, text
from sqlalchemy.orm import Session

from retrigger._version import __version__
from retrigger.errors import RetriggerError
from retrigger.store.accounts.queries import count_users
from retrigger.store.base import lock_name


def alembic_config() -> Config:
    config = Config()
    location = str(files("retrigger_migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


def known_revisions() -> list[str]:
    """Newest first."""
    scripts = ScriptDirectory.from_config(alembic_config())
    return [script.revision for script in scripts.walk_revisions()]


def current_revision(session: Session) -> str | None:
    return MigrationContext.configure(session.connection()).get_current_revision()


def refuse_if_newer(revision: str | None, subject: str = "The database") -> None:
    if revision is not None and revision not in known_revisions():
        raise RetriggerError(
            f"{subject} has schema {revision}, which is newer than Retrigger {__version__} "
            "knows. Upgrade Retrigger."
        )


def migrate(session: Session, revision: str = "head") -> None:
    """Upgrade inside the session's transaction, so that a failure changes nothing."""
    lock_name(session, "schema")
    refuse_if_newer(current_revision(session))
    config = alembic_config()
    config.attributes["connection"] = session.connection()
    command.upgrade(config, revision)


def require_current(session: Session) -> None:
    revision = current_revision(session)
    refuse_if_newer(revision)
    if revision != known_revisions()[0]:
        raise RetriggerError("The database's schema is out of date. Run `retrigger admin migrate`.")


def clear_unused(session: Session) -> None:
    """Drop the tables of an installation that has never had a user; refuse any other database."""
    if not inspect(session.connection()).get_table_names():
        return
    if current_revision(session) not in known_revisions() or count_users(session):
        raise RetriggerError(
            "This installation is not empty, and a restore never overwrites. "
            "Restore into a new --data-dir or a new database."
        )
    session.execute(text("DROP SCHEMA public CASCADE; CREATE SCHEMA public"))


def update_statistics(session: Session) -> None:
    session.execute(text("ANALYZE"))
