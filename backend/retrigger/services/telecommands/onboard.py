"""The record of what is on board. People report it: nothing here reads telemetry."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from sqlalchemy.orm import Session

from retrigger.errors import InputError
from retrigger.frozen import hash_content
from retrigger.services.telecommands.dictionaries import active_dictionary
from retrigger.store.accounts.models import User
from retrigger.store.library.models import CatalogueRow, ParameterSetRow
from retrigger.store.telecommands.models import PENDING, OnboardRow, UpdateRow
from retrigger.store.telecommands.queries import audit, current_onboard, lock_telecommands
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.state import Configuration, OnboardState
from retrigger.telecommand.update import check_fits

CLOCK_TOLERANCE = timedelta(minutes=2)


@dataclass(frozen=True)
class NamedConfiguration:
    configuration: Configuration
    parameters_name: str
    catalogue_name: str

    @classmethod
    def of(cls, row: OnboardRow) -> "NamedConfiguration":
        return cls(row.configuration, row.parameters_name, row.catalogue_name)

    @classmethod
    def of_library(cls, parameters: ParameterSetRow, sources: CatalogueRow) -> "NamedConfiguration":
        configuration = Configuration(parameters=parameters.parameters, catalogue=sources.catalogue)
        return cls(configuration, parameters.name, sources.name)

    @property
    def name(self) -> str:
        return f"{self.parameters_name} (catalogue: {self.catalogue_name})"


def record_onboard(
    session: Session,
    named: NamedConfiguration,
    user: User,
    since: datetime | None = None,
    note: str = "",
    update_id: int | None = None,
) -> OnboardRow:
    """From now on this is the baseline of every update. `since` defaults to now."""
    lock_telecommands(session)
    now = datetime.now(UTC)
    if since and since > now + CLOCK_TOLERANCE:
        raise InputError("since", "it is in the future", "Give the time of the upload, in UTC.")
    dictionary = active_dictionary(session)
    configuration = named.configuration.rounded(dictionary)
    check_fits(OnboardState.of(configuration, dictionary), dictionary, named.name)
    row = OnboardRow(
        content=configuration.model_dump(mode="json"),
        parameters_name=named.parameters_name,
        catalogue_name=named.catalogue_name,
        since=since or now,
        note=note,
        update_id=update_id,
        recorder_id=user.id,
    )
    session.add(row)
    detail = f"{named.name}, since {row.since:%Y-%m-%d %H:%M:%S} UTC. {note}".strip()
    audit(session, user, "recorded on board", configuration.content_hash, detail, update_id)
    return row


def footing_hash(configuration: Configuration, dictionary: Dictionary) -> str:
    """Equal wherever the same packets have the same effect: ground-only values do not count."""
    state = OnboardState.of(configuration.rounded(dictionary), dictionary)
    return hash_content([state.content_hash, dictionary.content_hash])


def current_footing(session: Session) -> str | None:
    row = current_onboard(session)
    try:
        return footing_hash(row.configuration, active_dictionary(session)) if row else None
    except InputError:  # a new dictionary cannot express what is on board
        return None


def is_stale(update: UpdateRow, footing: str | None) -> bool:
    return update.status in PENDING and update.footing_hash != footing
