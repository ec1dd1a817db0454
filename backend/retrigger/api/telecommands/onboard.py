"""What is on board, and the audit trail."""

from fastapi import APIRouter

from retrigger.api.dependencies import Approver, Database, Id, Page, Paging, Viewer
from retrigger.api.library.schemas import Filename
from retrigger.api.telecommands.schemas import AuditOut, OnboardIn, OnboardOut
from retrigger.api.uploads import BINARY_BODY, FileBody
from retrigger.services.telecommands.onboard import NamedConfiguration, record_onboard
from retrigger.services.telecommands.readback import compare_with_record
from retrigger.store.base import fetch
from retrigger.store.library.models import CatalogueRow, ParameterSetRow
from retrigger.store.telecommands import queries
from retrigger.telecommand.readback import Readback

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


@router.post("/onboard/readback", openapi_extra=BINARY_BODY)
def compare_parameter_report(
    user: Viewer, content: FileBody, session: Database, filename: Filename = "The report"
) -> Readback:
    """Compare TM[20,2] packets or a table of values with the record. Nothing is stored."""
    return compare_with_record(session, content, filename)


@router.get("/audit")
def list_audit_trail(
    session: Database, paging: Paging, update_id: Id | None = None
) -> Page[AuditOut]:
    """Every step, the latest first."""
    found = queries.list_audit(session, paging.limit, paging.offset, update_id)
    return Page(items=list(map(AuditOut.of, found.items)), total=found.total)
