"""Alembic's entry point. The service lends it a connection; the `alembic` command opens one."""

from alembic import context
from sqlalchemy import Connection

from retrigger.discovery import import_all
from retrigger.server.embedded import joined_installation
from retrigger.store.base import Base
from retrigger.store.database import get_engine


def run(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=Base.metadata)
    with context.begin_transaction():
        context.run_migrations()


if lent := context.config.attributes.get("connection"):
    run(lent)
else:
    import_all("retrigger.store")
    with joined_installation(may_start=True), get_engine().begin() as opened:
        run(opened)
