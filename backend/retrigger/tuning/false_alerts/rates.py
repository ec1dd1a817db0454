"""False-alert rates with their intervals. Every interval in this package is 90%."""

from typing import Literal, NamedTuple

from pydantic import computed_field
from scipy.special import gammaincinv

from retrigger.frozen import Frozen

CONFIDENCE = 0.9
SIGMAS = 1.6449
"""Half the width of that interval, for a normal distribution."""
EXTRAPOLATION_REACH = 30
"""No rate is stated that would need more than this many times the data to show one alert."""

_LIMIT_FOR_NONE = 2.3
"""The highest mean that seeing none allows, at this confidence."""

Method = Literal["counted", "extrapolated", "limit"]


class Rate(Frozen):
    """False alert sequences, or false slews, per day of live time."""

    model_config = Frozen.model_config | {"extra": "ignore"}  # so that `text` can be read back

    per_day: float | None
    """None where only the upper limit `high` is known."""
    low: float
    high: float
    method: Method
    count: int
    """Seen through the true mask."""
    live_days: float
    note: str = ""
    decoy_count: int = 0
    decoy_days: float = 0.0
    """The background that decoy masks add to the live time."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def text(self) -> str:
        if self.per_day is None:
            is_counted = self.high * (self.live_days + self.decoy_days) > _LIMIT_FOR_NONE
            kind = "90% upper limit" if is_counted else "extrapolated upper limit"
            return f"below {format_number(self.high)} per day ({kind})"
        value, low, high = map(format_number, (self.per_day, self.low, self.high))
        return f"{value} per day (90%: {low} to {high}), {self.method}"

    @property
    def value_or_limit(self) -> float:
        return self.high if self.per_day is None else self.per_day


class OwnRate(NamedTuple):
    """How often a false candidate is at least as loud as this one."""

    per_day: float
    method: Method


def lowest_per_day(days: float) -> float:
    return 1 / (EXTRAPOLATION_REACH * days)


def poisson_bounds(count: int, tail: float) -> tuple[float, float]:
    """Garwood's exact bounds on the mean, each leaving out `tail` of the probability."""
    low = float(gammaincinv(count, tail)) if count else 0.0
    return low, float(gammaincinv(count + 1, 1 - tail))


def counted_rate(count: int, live_days: float, note: str = "") -> Rate:
    low, high = poisson_bounds(count, (1 - CONFIDENCE) / (2 if count else 1))
    return Rate(
        per_day=count / live_days if count else None,
        low=low / live_days,
        high=high / live_days,
        method="counted" if count else "limit",
        count=count,
        live_days=live_days,
        note=note,
    )


def format_number(value: float) -> str:
    """Two significant figures, with no exponent for large values."""
    return f"{float(f'{value:.2g}'):,.0f}" if value >= 10 else f"{value:.2g}"


def format_own_rate(per_day: float | None, method: str | None) -> str:
    if per_day is None:
        return "not rated"
    if method == "limit":
        return f"< {format_number(per_day)} per day"
    return f"{format_number(per_day)} per day ({method})"


def format_live_time(seconds: float) -> str:
    for unit, unit_s, longest in (("s", 1, 600), ("min", 60, 120), ("hours", 3600, 48)):
        if seconds < unit_s * longest:
            return f"{seconds / unit_s:.3g} {unit}"
    return f"{seconds / 86_400:,.1f} days"
