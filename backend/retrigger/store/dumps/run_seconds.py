"""What each run made of every second of its dumps."""

from sqlalchemy.orm import Mapped, Session, mapped_column

from retrigger.dumps.quality.accounting import Accounting
from retrigger.store.base import Base, JsonObject
from retrigger.store.runs.models import of_run


class RunSecondsRow(Base):
    """The `Accounting` of a finished run on dumps. Runs of the first release have none."""

    __tablename__ = "run_seconds"

    run_id: Mapped[int] = mapped_column(of_run(), primary_key=True)
    accounting: Mapped[JsonObject]


def write_accounting(session: Session, run_id: int, accounting: Accounting) -> None:
    session.add(RunSecondsRow(run_id=run_id, accounting=accounting.model_dump(mode="json")))


def read_accounting(session: Session, run_id: int) -> Accounting | None:
    row = session.get(RunSecondsRow, run_id)
    return Accounting.model_validate(row.accounting) if row else None
