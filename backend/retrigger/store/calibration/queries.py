from datetime import datetime

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from retrigger.store.calibration.models import CalibrationRow
from retrigger.store.library.models import InstrumentRow
from retrigger.store.listing import Listing, listing


def list_calibrations(session: Session, limit: int, offset: int = 0) -> Listing[CalibrationRow]:
    newest = select(CalibrationRow).order_by(CalibrationRow.id.desc())
    return listing(session, newest, limit, offset)


def find_latest(
    session: Session, camera: str, simulated: bool, until: datetime | None = None
) -> CalibrationRow | None:
    """The finished one whose data end last, and no later than `until`."""
    query = (
        select(CalibrationRow)
        .join(CalibrationRow.instrument)
        .where(InstrumentRow.camera == camera, CalibrationRow.simulated == simulated)
        .where(CalibrationRow.parameter_set_id.is_not(None))
        .order_by(CalibrationRow.stop_utc.desc(), CalibrationRow.id.desc())
    )
    if until:
        query = query.where(CalibrationRow.stop_utc <= until)
    return session.scalar(query.limit(1))


def note_progress(session: Session, calibration_id: int, fraction: float) -> None:
    chosen = update(CalibrationRow).where(CalibrationRow.id == calibration_id)
    session.execute(chosen.values(fraction=fraction))
