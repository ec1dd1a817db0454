"""Stored parameter sets. Their values never change: an edit is a new set."""

from sqlalchemy.orm import Session

from retrigger.parameters.model import ParameterSet
from retrigger.parameters.presets import PRESET_DESCRIPTIONS, PRESETS
from retrigger.services.telecommands.dictionaries import round_for_upload
from retrigger.store.accounts.models import User
from retrigger.store.library.models import ParameterSetRow
from retrigger.store.library.queries import find_or_add, list_rows
from retrigger.store.listing import Listing


def save_parameter_set(
    session: Session,
    parameters: ParameterSet,
    name: str,
    *,
    author: User | None,
    description: str = "",
    parent_id: int | None = None,
    builtin: bool = False,
) -> ParameterSetRow:
    """Round to what a telecommand can carry, and store. An equal set is returned instead."""
    parameters = round_for_upload(session, parameters)
    return find_or_add(
        session,
        ParameterSetRow,
        parameters,
        name=name,
        description=description,
        processing_hash=parameters.processing_hash,
        parent_id=parent_id,
        author_id=author and author.id,
        builtin=builtin,
    )


def preset_row(session: Session, name: str) -> ParameterSetRow:
    description = PRESET_DESCRIPTIONS[name]
    return save_parameter_set(
        session, PRESETS[name], name, author=None, description=description, builtin=True
    )


def default_set(session: Session, camera: str) -> ParameterSetRow:
    """The preset named after the camera, or else the paper's."""
    return preset_row(session, camera if camera in PRESETS else "paper")


def as_uploadable(session: Session, row: ParameterSetRow) -> ParameterSetRow:
    """The set itself, unless the dictionary has changed since and now rounds it otherwise."""
    return save_parameter_set(
        session,
        row.parameters,
        f"{row.name} (rounded)",
        author=row.author,
        description="Rounded to the telecommand dictionary that was active when it was run.",
        parent_id=row.id,
    )


def list_parameter_sets(
    session: Session, limit: int = 500, offset: int = 0
) -> Listing[ParameterSetRow]:
    for name in PRESETS:
        preset_row(session, name)
    return list_rows(session, ParameterSetRow, limit, offset)
