from sqlalchemy.orm import Mapped, mapped_column

from retrigger.store.base import Base, JsonObject

ONLY_ROW = 1


class RecentRateRow(Base):
    """The false-alert rate of the last days. Pooling their runs is too slow for a page."""

    __tablename__ = "recent_rate"

    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    requested_for: Mapped[str]
    """The hash of the runs, classes and on-board state for which a job was last queued."""
    measured_for: Mapped[str | None]
    """The same, for `content`."""
    content: Mapped[JsonObject | None]
