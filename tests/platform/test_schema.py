import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from retrigger.discovery import import_all
from retrigger.errors import RetriggerError
from retrigger.store import schema
from retrigger.store.base import Base


def test_the_migrations_produce_the_models(session):
    import_all("retrigger.store")
    context = MigrationContext.configure(
        session.connection(), opts={"compare_server_default": True}
    )
    assert compare_metadata(context, Base.metadata) == []


@pytest.mark.parametrize("start", [schema.migrate, schema.require_current])
def test_a_database_newer_than_the_code_is_refused(session, start):
    session.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(RetriggerError, match="schema 9999, which is newer"):
        start(session)


def test_a_worker_waits_for_the_migration(session):
    session.execute(text("UPDATE alembic_version SET version_num = '0001'"))
    with pytest.raises(RetriggerError, match="retrigger admin migrate"):
        schema.require_current(session)
