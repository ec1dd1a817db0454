"""What a report says, beside what was expected."""

import re
from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from retrigger.errors import InputError
from retrigger.frozen import Frozen
from retrigger.inputs.text import decode_text, refuse_oversize
from retrigger.parameters.fields import STRIPS
from retrigger.telecommand import leaves
from retrigger.telecommand.changes import describe_settings
from retrigger.telecommand.coverage import uncarried_leaves
from retrigger.telecommand.decoding import MAX_STREAM_BYTES
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.listing import is_binary, read_stream
from retrigger.telecommand.readback.telemetry import read_telemetry
from retrigger.telecommand.readback.value_table import read_value_table
from retrigger.telecommand.state import (
    ClearPixels,
    ClearSources,
    Configuration,
    OnboardState,
    SetEfficiency,
    SetParameter,
    SetPixel,
    SetSource,
    Setting,
)

_HEX_LINE = re.compile(r"\s*((0[xX])?[0-9A-Fa-f]{2}[\s,:]*){3,}")


@dataclass(frozen=True)
class Report:
    """What a file says is on board, as the settings that would put it there."""

    settings: list[Setting]
    notes: list[str]

    def without_sources(self) -> "Report":
        """For when no catalogue is there to compare them with."""
        kept: list[Setting] = [
            each for each in self.settings if not isinstance(each, SetSource | ClearSources)
        ]
        if len(kept) == len(self.settings):
            return self
        return Report(kept, [*self.notes, "Its sources were passed over: no catalogue was given."])


class Discrepancy(Frozen):
    """A value that is not what it was expected to be."""

    name: str
    place: str
    recorded: str
    reported: str


class Readback(Frozen):
    """The result of a comparison. It vouches for nothing that the report leaves out."""

    verdict: Literal["agrees", "agrees in part", "differs"]
    summary: str
    compared_count: int
    discrepancies: tuple[Discrepancy, ...]
    unreported: tuple[str, ...] = Field(description="What the report does not give, or not whole")
    notes: tuple[str, ...]


def read_report(data: bytes, source: str, dictionary: Dictionary) -> Report:
    """Telemetry packets, binary or in hex, or a table of values. Of two readings the last holds."""
    refuse_oversize(data, source, MAX_STREAM_BYTES)
    if not data:
        raise InputError(source, "it is empty", "Give TM[20,2] packets, or a table of values.")
    if is_binary(data) or _is_hex_listing(data, source):
        settings, notes = read_telemetry(read_stream(data, source), source, dictionary)
    else:
        settings, notes = read_value_table(data, source, dictionary)
    readings: dict[str, set[object]] = {}
    for setting in settings:
        if isinstance(setting, SetParameter):
            readings.setdefault(setting.leaf, set()).add(setting.value)
    if twice := [leaf for leaf, values in readings.items() if len(values) > 1]:
        notes.append(
            f"{len(twice)} parameter(s), such as {twice[0]}, are reported with more than one "
            "value. The last in the file was compared."
        )
    return Report(settings, notes)


def compare(report: Report, expected: Configuration, dictionary: Dictionary) -> Readback:
    expected = expected.rounded(dictionary)
    recorded = OnboardState.of(expected, dictionary)
    differing = recorded.settings_to(recorded.after(report.settings))
    compared_count = len({_place_of(setting) for setting in report.settings})
    unreported = _unreported(report.settings, recorded, dictionary)
    verdict: Literal["agrees", "agrees in part", "differs"]
    if differing:
        verdict, summary = "differs", f"The report DIFFERS in {len(differing)} setting(s)."
    elif unreported:
        verdict = "agrees in part"
        summary = f"The {compared_count} setting(s) in the report agree, but it leaves others out."
    else:
        verdict, summary = "agrees", f"All {compared_count} settings agree."
    return Readback(
        verdict=verdict,
        summary=summary,
        compared_count=compared_count,
        discrepancies=tuple(
            Discrepancy(
                name=each.name, place=each.place, recorded=each.old or "", reported=each.new
            )
            for each in describe_settings(differing, expected, dictionary)
        ),
        unreported=tuple(unreported),
        notes=tuple(report.notes),
    )


def _is_hex_listing(data: bytes, source: str) -> bool:
    try:
        lines = decode_text(data, source).split("\n")
    except InputError:  # perhaps a table that is not text
        return False
    uncommented = (line.partition("#")[0] for line in lines)
    return bool(_HEX_LINE.fullmatch(next((line for line in uncommented if line.strip()), "")))


def _place_of(setting: Setting) -> object:
    """What a setting is about, whatever value it gives."""
    match setting:
        case SetParameter(leaf, _):
            return leaf
        case SetPixel(pixel, _):
            return "pixel", pixel
        case SetSource(name, _):
            return "source", name
        case SetEfficiency(strip, row, column, _):
            return "efficiency", strip, row, column
    return setting


def _unreported(
    settings: list[Setting], recorded: OnboardState, dictionary: Dictionary
) -> list[str]:
    places = set(map(_place_of, settings))
    absent = [leaf for leaf in recorded.values if leaf not in places]
    names = list(dict.fromkeys(map(leaves.field_name, absent + uncarried_leaves(dictionary))))
    # A list is known to be whole only if the report says where it begins.
    if dictionary.excluded_pixels and ClearPixels() not in places:
        names.append("the list of excluded pixels")
    if dictionary.catalogue and ClearSources() not in places:
        names.append("the catalogue")
    if tables := dictionary.efficiency_tables:
        runs = {_place_of(each) for each in settings if isinstance(each, SetEfficiency)}
        if len(runs) * tables.run_pixels < STRIPS * tables.rows * tables.columns:
            names.append("the efficiency tables")
    return names
