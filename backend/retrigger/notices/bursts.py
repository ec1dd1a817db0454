"""The notices of one on-board alert, taken together."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby

from retrigger.notices.reading import Notice


@dataclass(frozen=True)
class Burst:
    """All the notices that the satellite sent under one burst number."""

    burst_id: str
    is_test: bool
    notices: tuple[Notice, ...]
    """In the order in which they were issued."""

    @property
    def retracted(self) -> bool:
        """Whichever came first: a retraction can bear the same date as what it retracts."""
        return any(notice.retracts for notice in self.notices)

    @property
    def best(self) -> Notice | None:
        """The most significant detection. None if only a bare retraction is known."""
        return max(self.detections, key=lambda notice: notice.snr or 0, default=None)

    @property
    def requested_slew(self) -> bool:
        return any(notice.requested_slew for notice in self.notices)

    @property
    def span(self) -> tuple[datetime, datetime] | None:
        """From the start of the earliest window to the end of the latest."""
        times = [time for n in self.detections for time in (n.start_utc, n.stop_utc) if time]
        return (min(times), max(times)) if times else None

    @property
    def detections(self) -> list[Notice]:
        """The notices that give a time and a position."""
        return [
            n
            for n in self.notices
            if None not in (n.start_utc, n.stop_utc, n.ra_deg, n.dec_deg, n.error_radius_deg)
        ]


def group_notices(notices: Iterable[Notice]) -> list[Burst]:
    """By `Burst_Id`, each notice once. A test notice never joins, or retracts, a real burst."""
    ordered = sorted(
        dict.fromkeys(notices),
        key=lambda n: (n.burst_id, n.role, n.issued.timestamp() if n.issued else 0, n.packet_type),
    )
    return [
        Burst(burst_id, role == "test", tuple(group))
        for (burst_id, role), group in groupby(ordered, key=lambda n: (n.burst_id, n.role))
    ]
