"""The life cycle of an update."""

from fastapi import APIRouter
from fastapi.responses import HTMLResponse, Response
from sqlalchemy.orm import Session

from retrigger.api.dependencies import Approver, Database, Id, Page, Paging, Scientist
from retrigger.api.responses import download
from retrigger.api.telecommands.schemas import (
    ApprovalIn,
    DraftIn,
    RejectionIn,
    UpdateDetailOut,
    UpdateOut,
    UploadIn,
)
from retrigger.services.telecommands import approval, drafts, release
from retrigger.services.telecommands.onboard import current_footing
from retrigger.store.base import fetch
from retrigger.store.library.models import CatalogueRow, ParameterSetRow
from retrigger.store.telecommands import queries
from retrigger.store.telecommands.models import UpdateRow
from retrigger.telecommand.package import render_report

router = APIRouter(prefix="/telecommands/updates", tags=["telecommands"])


@router.get("")
def list_updates(session: Database, paging: Paging) -> Page[UpdateOut]:
    found = queries.list_updates(session, paging.limit, paging.offset)
    footing = current_footing(session)
    return Page(items=[UpdateOut.of(row, footing) for row in found.items], total=found.total)


@router.post("", status_code=201)
def draft_update(body: DraftIn, session: Database, user: Scientist) -> UpdateDetailOut:
    """Draft the minimal difference from what is on board."""
    return _present(session, drafts.create_draft(session, _draft(session, body), user))


@router.get("/{update_id}")
def read_update(update_id: Id, session: Database) -> UpdateDetailOut:
    return _present(session, fetch(session, UpdateRow, update_id))


@router.put("/{update_id}")
def revise_update(
    update_id: Id, body: DraftIn, session: Database, user: Scientist
) -> UpdateDetailOut:
    """Replace your own draft, building it again from what is on board now."""
    return _present(session, drafts.revise_draft(session, update_id, _draft(session, body), user))


@router.post("/{update_id}/submit")
def submit_update(update_id: Id, session: Database, user: Scientist) -> UpdateDetailOut:
    """Freeze your own draft for review."""
    return _present(session, drafts.submit(session, update_id, user))


@router.post("/{update_id}/withdraw")
def withdraw_update(update_id: Id, session: Database, user: Scientist) -> UpdateDetailOut:
    return _present(session, drafts.withdraw(session, update_id, user))


@router.post("/{update_id}/approve")
def approve_update(
    update_id: Id, body: ApprovalIn, session: Database, user: Approver
) -> UpdateDetailOut:
    """Approve another person's update, by its content hash, acknowledging each of its risks."""
    row = approval.approve(
        session, update_id, user, body.content_hash, body.acknowledged, body.comment
    )
    return _present(session, row)


@router.post("/{update_id}/reject")
def reject_update(
    update_id: Id, body: RejectionIn, session: Database, user: Approver
) -> UpdateDetailOut:
    return _present(session, approval.reject(session, update_id, user, body.comment))


@router.post("/{update_id}/export")
def export_update(update_id: Id, session: Database, user: Scientist) -> UpdateDetailOut:
    """Verify an approved update and write its package. Nothing is transmitted."""
    return _present(session, release.export(session, update_id, user))


@router.post("/{update_id}/confirm")
def confirm_update(
    update_id: Id, body: UploadIn, session: Database, user: Approver
) -> UpdateDetailOut:
    """Record that an exported update is on board."""
    return _present(session, release.confirm(session, update_id, user, body.since, body.note))


@router.post("/{update_id}/rollback")
def record_rollback(
    update_id: Id, body: UploadIn, session: Database, user: Approver
) -> UpdateDetailOut:
    """Record that its rollback packets were uploaded, so that its baseline is on board again."""
    row = release.record_rollback(session, update_id, user, body.since, body.note)
    return _present(session, row)


@router.get("/{update_id}/package.zip", response_class=Response)
def download_package(update_id: Id, session: Database) -> Response:
    row = fetch(session, UpdateRow, update_id)
    package = release.exported_package(session, row)
    return download(package, f"{release.package_name(row)}.zip", "application/zip")


@router.get("/{update_id}/report.html", response_class=HTMLResponse)
def read_report(update_id: Id, session: Database) -> HTMLResponse:
    """The printable change report."""
    row = fetch(session, UpdateRow, update_id)
    return HTMLResponse(render_report(row.proposal, row.approval, row.label))


def _draft(session: Session, body: DraftIn) -> drafts.Draft:
    return drafts.Draft(
        title=body.title,
        reason=body.reason,
        parameter_set=fetch(session, ParameterSetRow, body.parameter_set_id),
        catalogue=fetch(session, CatalogueRow, body.catalogue_id) if body.catalogue_id else None,
        run_ids=body.run_ids,
        budget_per_day=body.budget_per_day,
    )


def _present(session: Session, row: UpdateRow) -> UpdateDetailOut:
    return UpdateDetailOut.in_full(row, current_footing(session))
