"""What linked runs say about an update, frozen so that a report never changes after review."""

from retrigger.frozen import Frozen

DEFAULT_BUDGET_PER_DAY = 1.0


class LinkedRun(Frozen):
    """A run from which the evidence was worked out."""

    id: int
    name: str
    simulated: bool
    live_s: float
    code_version: str


class Outcome(Frozen):
    """How the baseline, or the target, does on the linked runs. None means not measured."""

    false_alerts: str | None = None
    false_alerts_per_day: float | None = None  # None too where only a limit is known
    false_alerts_limit_per_day: float | None = None
    efficiency: str | None = None
    candidates: int | None = None
    explanation: str = ""


class LostCandidate(Frozen):
    """A confirmed burst that the target would miss."""

    utc: str
    ra_deg: float
    dec_deg: float
    snr: float
    trigger: str
    status: str


class Evidence(Frozen):
    """What the linked runs say of an update, frozen when it is submitted."""

    runs: tuple[LinkedRun, ...] = ()
    budget_per_day: float = DEFAULT_BUDGET_PER_DAY
    before: Outcome = Outcome()
    after: Outcome = Outcome()
    compared: bool = False
    gained_count: int = 0
    lost_count: int = 0
    lost: tuple[LostCandidate, ...] = ()
    confirmed_lost: tuple[LostCandidate, ...] = ()
    notes: tuple[str, ...] = ()
