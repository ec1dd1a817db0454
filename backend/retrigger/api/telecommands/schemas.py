"""What the telecommand routes take and give."""

from datetime import UTC, datetime
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints

from retrigger.api.dependencies import Id, Name
from retrigger.services.telecommands.onboard import Footing, is_stale
from retrigger.store.telecommands.models import AuditRow, OnboardRow, Status, UpdateRow
from retrigger.telecommand.changes import Change
from retrigger.telecommand.evidence import DEFAULT_BUDGET_PER_DAY
from retrigger.telecommand.review import Approval, Case

MAX_EVIDENCE_RUNS = 100


def _in_utc(moment: datetime) -> datetime:
    if not 2000 <= moment.year <= 2200:
        raise ValueError("the year must be between 2000 and 2200")
    return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)


Remark = Annotated[str, StringConstraints(strip_whitespace=True, max_length=5000)]
Reason = Annotated[Remark, StringConstraints(min_length=1)]
Moment = Annotated[datetime, AfterValidator(_in_utc)]


class Input(BaseModel):
    """A request's body, in which an unknown name is refused."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class DraftIn(Input):
    """What an author asks for."""

    title: Name
    reason: Reason
    parameter_set_id: Id
    catalogue_id: Id | None = Field(None, description="Leave out to keep the one on board")
    run_ids: list[Id] = Field([], max_length=MAX_EVIDENCE_RUNS, description="The evidence")
    budget_per_day: float = Field(DEFAULT_BUDGET_PER_DAY, gt=0, le=10_000)


class ApprovalIn(Input):
    """An approver's consent to exactly what they read."""

    content_hash: str = Field(max_length=64, description="That of the update as it was reviewed")
    acknowledged: list[Name] = Field([], max_length=100, description="The code of every risk")
    comment: Remark = ""


class RejectionIn(Input):
    """Why an update is turned down."""

    comment: Reason


class UploadIn(Input):
    """When packets went up to the satellite."""

    since: Moment | None = Field(None, description="UTC unless it has an offset; now by default")
    note: Remark = ""


class OnboardIn(UploadIn):
    """A parameter set and a catalogue that are on board."""

    parameter_set_id: Id
    catalogue_id: Id


class UpdateOut(BaseModel):
    """An update, as it is listed."""

    id: int
    title: str
    status: Status
    stale: bool
    author: str
    created_at: datetime
    content_hash: str

    @classmethod
    def of(cls, row: UpdateRow, footing: Footing | None, **details: object) -> Self:
        values = {name: getattr(row, name) for name in ("id", "title", "status", "created_at")}
        values |= {"author": row.author.name, "content_hash": row.content_hash}
        return cls.model_validate(values | details | {"stale": is_stale(row, footing)})


class UpdateDetailOut(UpdateOut):
    """An update with its case, its changes and its approval."""

    case: Case
    approval: Approval | None
    changes: list[Change]
    ground_only_changes: list[Change]
    packet_count: int
    size_bytes: int
    dictionary: str
    dictionary_notice: str

    @classmethod
    def in_full(cls, row: UpdateRow, footing: Footing | None) -> Self:
        proposal = row.proposal
        update = proposal.update
        return cls.of(
            row,
            footing,
            case=proposal.case,
            approval=row.approval,
            changes=update.changes,
            ground_only_changes=update.unsent_changes,
            packet_count=len(update.packets),
            size_bytes=len(update.stream),
            dictionary=update.dictionary.name,
            dictionary_notice=update.dictionary.notice,
        )


class OnboardOut(BaseModel):
    """One entry in the record of what is on board."""

    id: int
    parameters_name: str
    parameters_hash: str
    catalogue_name: str
    source_count: int
    since: datetime
    note: str
    update_id: int | None
    recorded_by: str
    recorded_at: datetime

    @classmethod
    def of(cls, row: OnboardRow) -> Self:
        return cls(
            id=row.id,
            parameters_name=row.parameters_name,
            parameters_hash=row.configuration.parameters.content_hash,
            catalogue_name=row.catalogue_name,
            source_count=len(row.configuration.catalogue.sources),
            since=row.since,
            note=row.note,
            update_id=row.update_id,
            recorded_by=row.recorder.name,
            recorded_at=row.created_at,
        )


class AuditOut(BaseModel):
    """One step in the audit trail."""

    id: int
    at: datetime
    user: str | None
    update_id: int | None
    action: str
    content_hash: str
    detail: str

    @classmethod
    def of(cls, row: AuditRow) -> Self:
        return cls(
            id=row.id,
            at=row.created_at,
            user=row.user.name if row.user else None,
            update_id=row.update_id,
            action=row.action,
            content_hash=row.content_hash,
            detail=row.detail,
        )
