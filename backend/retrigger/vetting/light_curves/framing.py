"""Which span of time, and which bins, show an event best."""

from dataclasses import dataclass
from math import ceil, log2

from retrigger.parameters.fields import RATE_BIN_S

MAX_SPAN_S = 8000.0
_LEAST_MARGIN_S = 1.5
_BIN_SNR = 4.0


@dataclass(frozen=True)
class CurveSpan:
    """The bins of a light curve."""

    tstart: float
    bin_s: float
    bins: int

    @property
    def tstop(self) -> float:
        return self.tstart + self.bin_s * self.bins


def surroundings(tstart: float, tstop: float) -> tuple[float, float]:
    """The event with one and a half times its length on each side."""
    length_s = min(tstop - tstart + 2 * max(1.5 * (tstop - tstart), _LEAST_MARGIN_S), MAX_SPAN_S)
    return (tstart + tstop - length_s) / 2, (tstart + tstop + length_s) / 2


def round_bin_s(bin_s: float) -> float:
    """The nearest of the count-rate trigger's timescales, continued both ways."""
    return RATE_BIN_S * 2.0 ** round(log2(bin_s / RATE_BIN_S))


def natural_bin_s(window_s: float, snr: float, span_s: float, max_bins: int) -> float:
    """Bins in which a source that is steady through its window is just plain to see."""
    wanted_s = min(window_s * (_BIN_SNR / snr) ** 2, window_s / 2, span_s / 8)
    return round_bin_s(max(wanted_s, 1.42 * span_s / max_bins))


def frame(span: tuple[float, float], bin_s: float, origin: float) -> CurveSpan:
    """Whole bins over the span, with an edge at `origin`."""
    before = ceil((origin - span[0]) / bin_s - 1e-6)
    return CurveSpan(
        origin - before * bin_s, bin_s, before + ceil((span[1] - origin) / bin_s - 1e-6)
    )
