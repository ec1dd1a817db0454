"""Tables with a byte-by-byte description: the CDS's, and the journals' machine-readable ones."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from retrigger.errors import InputError
from retrigger.inputs.tables.formats.fixed_width import FixedWidths
from retrigger.inputs.tables.lines import Line, Lines
from retrigger.inputs.tables.sheet import Heading, Record, Sheet, refuse_too_many_columns
from retrigger.inputs.tables.units import plain_unit

_TITLE = re.compile(r"\s*byte.by.byte\s+description", re.IGNORECASE)
_SECTION_END = re.compile(r"\s*(?:[-=]{20,}\s*|\(End\).*)", re.IGNORECASE)
# "  10- 17  F8.4  deg  RAdeg  ?=-99 Right ascension"
_FIELD = re.compile(
    r"\s{0,8}(\d{1,6})(?:\s*-\s*(\d{1,6}))?\s+\d*[AIFE]\d[\d.]*\s+(\S+)\s+(\S+)\s*(.*)",
    re.IGNORECASE,
)
_NULL = re.compile(r"\*?(?:[\[\]][^\]\[]*[\]\[])?\?=(\S+)")
_REMEDY = "Give one file: the description of a single table, a line of dashes, then its data."


def is_cds(opening: Sequence[Line]) -> bool:
    return any(_TITLE.match(text) for _, text in opening)


def sheet(text: str, opening: Sequence[Line], source: str) -> Sheet:
    titles = [at for at, (_, line) in enumerate(opening) if _TITLE.match(line)]
    if len(titles) > 1:
        raise InputError(source, f"it describes {len(titles)} tables", _REMEDY)
    headings, spans, end = _fields(opening, titles[0], source)
    refuse_too_many_columns(len(headings), source)
    nulls = {
        place: found[1]
        for place, heading in enumerate(headings)
        if (found := _NULL.match(heading.description))
    }
    # Notes may follow the description. The data follow the last line of dashes.
    rules = [at for at in range(end, len(opening)) if _SECTION_END.fullmatch(opening[at][1])]
    last = len(opening) - 1
    while rules and rules[-1] == last:  # those that close the data, if there are any
        last = rules.pop() - 1
    if not rules or opening[rules[-1] + 1][1].lstrip().casefold().startswith(("note", "history")):
        raise InputError(source, "it describes a table, but its data are not in it", _REMEDY)
    widths = FixedWidths(spans, source, " |")

    def records(places: Sequence[int]) -> Iterator[Record]:
        lines = Lines(text, source, keep_comments=True).skip_past(opening[rules[-1]][0])
        data = (line for line in lines if not _SECTION_END.fullmatch(line[1]))
        return widths.records(data, places, nulls)

    return Sheet("CDS", headings, records)


def _fields(
    opening: Sequence[Line], title: int, source: str
) -> tuple[list[Heading], list[slice], int]:
    """The columns, their places in a line, and where in `opening` their description ends."""
    headings: list[Heading] = []
    spans: list[slice] = []
    for at in range(title + 1, len(opening)):
        text = opening[at][1]
        if found := _FIELD.fullmatch(text):
            first, last, unit, label, description = found.groups()
            headings.append(Heading(label, plain_unit(unit), description=description))
            spans.append(slice(max(int(first) - 1, 0), int(last or first)))
        elif headings and _SECTION_END.fullmatch(text):
            return headings, spans, at
        elif headings:  # a description goes on
            description = f"{headings[-1].description} {text.strip()}"[:1000]
            headings[-1] = replace(headings[-1], description=description)
    raise InputError(source, "its byte-by-byte description is incomplete", _REMEDY)
