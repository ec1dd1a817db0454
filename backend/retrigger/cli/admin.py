from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from retrigger.cli.service_options import DataDir

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

app = typer.Typer(
    help="Manage users, migrations and backups, whether or not the service is running.",
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)


@contextmanager
def _database(data_dir: Path | None) -> Iterator["Session"]:
    from retrigger.server.embedded import joined_installation
    from retrigger.settings import configure
    from retrigger.store.database import transaction
    from retrigger.store.schema import require_current

    configure(data_dir=data_dir)
    with joined_installation(may_start=True), transaction() as session:
        require_current(session)
        yield session


@app.command()
def users(data_dir: DataDir = None) -> None:
    """List the users."""
    from retrigger.store.accounts.queries import list_users

    with _database(data_dir) as session:
        for user in list_users(session):
            print(f"{user.name:<24} {user.role:<10} {'active' if user.active else 'deactivated'}")


@app.command()
def token(
    name: str,
    label: Annotated[str, typer.Option(help="What the token is for.")] = "command line",
    data_dir: DataDir = None,
) -> None:
    """Print a new API token for a user."""
    from retrigger.services.accounts.credentials import create_token
    from retrigger.services.accounts.users import user_named

    with _database(data_dir) as session:
        _, secret = create_token(session, user_named(session, name), label)
    print(secret)
