"""Measured values and strips as the candidate pages word them."""

from math import floor, log10

from retrigger.parameters.model import ParameterSet
from retrigger.vetting.measurements import Value
from retrigger_frontend.formatting import number


def with_error(measured: Value) -> str:
    """Rounded to the error's first digit, or its second if the first is 1 or 2."""
    digits = max(-floor(log10(measured.error / 3)), 0) if measured.error > 0 else 2
    return f"{number(measured.value, digits)} ± {number(measured.error, digits)}"


def enabled_strips(parameters: ParameterSet) -> list[tuple[int, str]]:
    return [(index, strip.label) for index, strip in enumerate(parameters.strips) if strip.enabled]
