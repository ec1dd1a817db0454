"""Where a burst's notices cannot have come from a given parameter set.

Whatever a notice leaves open is decided in the set's favour, so as to raise no false alarm.
"""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from retrigger.arrays import Floats
from retrigger.frozen import Frozen
from retrigger.notices.bursts import Burst
from retrigger.notices.reading import CATALOG, Notice
from retrigger.parameters.fields import CYCLE_S, IMAGE_SCALES, RATE_BIN_S, RATE_SCALES
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.decision import settings_of
from retrigger.trigger.records import COUNT_RATE_TRIGGER

SNR_ROUNDING = 0.005
"""Notices give the S/N to two decimals."""
ENERGY_ROUNDING_KEV = 0.5
"""They give energies in whole keV."""
COUNT_RATE_STEP_S = 0.1
"""They cut the count-rate trigger's scales to this: 20.4 s stands for 20.48 s, 0.3 s for 0.32 s."""

SCALES_S = (CYCLE_S * 2.0 ** np.arange(IMAGE_SCALES), RATE_BIN_S * 2.0 ** np.arange(RATE_SCALES))
_TITLES = ("image trigger", "count-rate trigger")


class Contradiction(Frozen):
    """One thing that the satellite did, and could not have done with the set."""

    kind: Literal["trigger", "strip", "scale", "snr", "slew"]
    text: str


def find_contradictions(burst: Burst, parameters: ParameterSet) -> list[Contradiction]:
    """Each once. A retracted burst counts too, since the satellite did raise it."""
    found = [each for notice in burst.detections for each in _of_notice(notice, parameters)]
    return list(dict.fromkeys([*found, *_of_slew(burst, parameters)]))


def possible_strips(notice: Notice, parameters: ParameterSet) -> list[int]:
    """The searched strips that agree with the notice's energies."""

    def agrees(given_kev: float | None, edge_kev: float) -> bool:
        return given_kev is None or abs(given_kev - edge_kev) <= ENERGY_ROUNDING_KEV

    return [
        index
        for index, strip in enumerate(parameters.strips)
        if strip.enabled
        and agrees(notice.e_min_kev, strip.e_min_kev)
        and agrees(notice.e_max_kev, strip.e_max_kev)
    ]


def possible_scales(notice: Notice, trigger: int) -> list[int]:
    """The trigger's scales that agree with the notice's timescale."""
    given_s, scales = notice.timescale_s, []
    for scale, scale_s in enumerate(SCALES_S[trigger].tolist()):
        written_s = [scale_s]
        if trigger == COUNT_RATE_TRIGGER:
            steps = scale_s / COUNT_RATE_STEP_S
            written_s += [COUNT_RATE_STEP_S * whole for whole in (int(steps), round(steps))]
        if given_s is None or any(math.isclose(given_s, s, rel_tol=0.005) for s in written_s):
            scales.append(scale)
    return scales


def _of_notice(notice: Notice, parameters: ParameterSet) -> Iterator[Contradiction]:
    if not possible_strips(notice, parameters):
        searched = ", ".join(strip.label for strip in parameters.strips if strip.enabled)
        band = "-".join(
            "?" if e is None else f"{e:g}" for e in (notice.e_min_kev, notice.e_max_kev)
        )
        text = f"{band} keV is not among the strips searched ({searched or 'none'})."
        yield Contradiction(kind="strip", text=text)
    if notice.packet_type == CATALOG and not parameters.flares.enabled:
        text = "A known source raised it, and alerts for flares are switched off."
        yield Contradiction(kind="trigger", text=text)
    if (trigger := notice.trigger) is None:
        return
    settings, title = settings_of(parameters, trigger), _TITLES[trigger]
    if not settings.enabled:
        yield Contradiction(kind="trigger", text=f"The {title} raised it, and is switched off.")
    if not possible_scales(notice, trigger):
        text = f"{notice.timescale_s:g} s is not a scale of the {title}."
        yield Contradiction(kind="scale", text=text)
    if notice.snr is None:
        return
    # T2 cuts on the S/N over a number that is at least 1, so the S/N itself must pass it too.
    for name, table in (("T1", settings.snr_thresholds), ("T2", settings.ratio_thresholds)):
        lowest = _possible_thresholds(table, notice, trigger, parameters).min()
        if notice.snr + SNR_ROUNDING <= lowest:
            scale = "" if notice.timescale_s is None else f" at {notice.timescale_s:g} s"
            text = f"S/N {notice.snr:.2f} is under the {title}'s {name}{scale}, {lowest:g}."
            yield Contradiction(kind="snr", text=text)
            break


def _of_slew(burst: Burst, parameters: ParameterSet) -> Iterator[Contradiction]:
    """Any alert of a sequence can request the slew, so the burst is judged as a whole."""
    short_of: list[tuple[float, float]] = []
    for notice in burst.detections:
        # The flight has other rules for slewing to a known source, which no set describes.
        if notice.trigger is None or notice.snr is None or notice.packet_type == CATALOG:
            return
        table = settings_of(parameters, notice.trigger).slew_thresholds
        thresholds = _possible_thresholds(table, notice, notice.trigger, parameters)
        if notice.snr + SNR_ROUNDING <= thresholds.min():
            short_of.append((notice.snr, float(thresholds.min())))
        is_declined = notice.requested_slew is False and not burst.requested_slew
        if is_declined and notice.snr - SNR_ROUNDING > thresholds.max():
            text = (
                f"No slew was requested at S/N {notice.snr:.2f}, which is over the slew "
                f"threshold, {thresholds.max():g}."
            )
            yield Contradiction(kind="slew", text=text)
    if burst.requested_slew and short_of and len(short_of) == len(burst.detections):
        snr, threshold = max(short_of)
        text = (
            f"A slew was requested, yet the best S/N in these notices, {snr:.2f}, is under the "
            f"slew threshold, {threshold:g}. The notice of a louder alert may be missing."
        )
        yield Contradiction(kind="slew", text=text)


def _possible_thresholds(
    table: tuple[tuple[float, ...], ...], notice: Notice, trigger: int, parameters: ParameterSet
) -> Floats:
    """Of every cell that may have raised the notice. A foreign strip or scale may be any."""
    strips = possible_strips(notice, parameters) or list(range(len(table)))
    scales = possible_scales(notice, trigger) or list(range(len(table[0])))
    return np.array(table)[np.ix_(strips, scales)]
