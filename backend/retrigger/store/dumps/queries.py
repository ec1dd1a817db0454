from collections.abc import Sequence

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from retrigger.store.dumps.models import AlignmentCheckRow, ArrivalRow, DumpRow, UploadRow
from retrigger.store.listing import Listing, listing


def find_dump(session: Session, content_hash: str) -> DumpRow | None:
    return session.scalar(select(DumpRow).where(DumpRow.content_hash == content_hash))


def list_dumps(session: Session, limit: int, offset: int = 0) -> Listing[DumpRow]:
    return listing(session, select(DumpRow).order_by(DumpRow.id.desc()), limit, offset)


def unsettled_uploads(session: Session, author_id: int, limit: int = 20) -> Sequence[UploadRow]:
    """A user's latest uploads that have not become dumps."""
    own = select(UploadRow).where(UploadRow.author_id == author_id, UploadRow.dump_ids == [])
    return session.scalars(own.order_by(UploadRow.id.desc()).limit(limit)).all()


def note_upload_progress(session: Session, upload_id: int, fraction: float, stage: str) -> None:
    session.execute(
        update(UploadRow).where(UploadRow.id == upload_id).values(fraction=fraction, stage=stage)
    )


def alignment_checks(session: Session, dump_id: int) -> Sequence[AlignmentCheckRow]:
    """From the newest."""
    checks = select(AlignmentCheckRow).where(AlignmentCheckRow.dump_id == dump_id)
    return session.scalars(checks.order_by(AlignmentCheckRow.id.desc())).all()


def arrivals_by_name(session: Session) -> dict[str, ArrivalRow]:
    return {arrival.name: arrival for arrival in session.scalars(select(ArrivalRow))}


def list_arrivals(session: Session, limit: int, offset: int = 0) -> Listing[ArrivalRow]:
    latest = select(ArrivalRow).order_by(ArrivalRow.changed_at.desc(), ArrivalRow.id.desc())
    return listing(session, latest, limit, offset)
