"""What is on board, and the audit trail."""

from fastapi import APIRouter

from retrigger.api.dependencies import Approver, Database, Id, Page, Paging
from retrigger.api.telecommands.schemas import AuditOut, OnboardIn, OnboardOut
from retrigger.services.telecommands.onboard import NamedConfiguration, record_onboard
from retrigger.store.base import fetch
from retrigger.store.library.models import CatalogueRow, ParameterSetRow
from retrigger.store.telecommands import queries

router = APIRouter(prefix="/telecommands", tags=["telecommands"])


@router.get("/onboard")
def list_onboard_states(session: Database, paging: Paging) -> Page[OnboardOut]:
    """What has been on board, the present state first."""
    found = queries.list_onboard(session, paging.limit, paging.offset)
    return Page(items=list(map(OnboardOut.of, found.items)), total=found.total)


@router.post("/onboard", status_code=201)
def record_onboard_state(body: OnboardIn, session: Database, user: Approver) -> OnboardOut:
    """Record what is on board, at the start or after a change that was made elsewhere."""
    named = NamedConfiguration.of_library(
        fetch(session, ParameterSetRow, body.parameter_set_id),
        fetch(session, CatalogueRow, body.catalogue_id),
    )
    return OnboardOut.of(record_onboard(session, named, user, body.since, body.note))


@router.get("/audit")
def list_audit_trail(
    session: Database, paging: Paging, update_id: Id | None = None
) -> Page[AuditOut]:
    """Every step, the latest first."""
    found = queries.list_audit(session, paging.limit, paging.offset, update_id)
    return Page(items=list(map(AuditOut.of, found.items)), total=found.total)
