"""IPAC tables, as IRSA and NED deliver them: names, types, units and nulls between bars."""

import re
from collections.abc import Sequence
from itertools import pairwise, takewhile

from retrigger.inputs.tables.formats.fixed_width import FixedWidths
from retrigger.inputs.tables.formats.preamble import RULE, declared_keywords
from retrigger.inputs.tables.lines import Line, Lines
from retrigger.inputs.tables.sheet import Heading, Sheet, refuse_too_many_columns
from retrigger.inputs.tables.units import plain_unit

# "\ ra (deg)", and on the next line "\ ___ right ascension (B1950)".
_DESCRIBED = re.compile(r"\\\s+(\w+)\b.*")
_DESCRIPTION = re.compile(r"\\\s+___\s*(.*)")


def _header(opening: Sequence[Line]) -> tuple[int, list[Line]]:
    """Where the first lines between bars begin, and those lines."""
    start = next((at for at, (_, text) in enumerate(opening[:2000]) if text.startswith("|")), None)
    if start is None:
        return 0, []
    return start, list(takewhile(lambda line: line[1].startswith("|"), opening[start : start + 5]))


def is_ipac(opening: Sequence[Line]) -> bool:
    """Unlike other tables with bars, it has them in its header alone."""
    start, header = _header(opening)
    if not 1 <= len(header) <= 4 or any(
        "|" in text for _, text in opening[:start] if text[0] != "\\"
    ):
        return False
    if not header[0][1].rstrip().endswith("|") or any(RULE.fullmatch(text) for _, text in header):
        return False
    first = next((text for _, text in opening[start + len(header) :]), None)
    if first is None:
        return len(header) > 1 and opening[0][1].startswith("\\")
    return "|" not in first and not RULE.fullmatch(first) and first.lower().strip() != "batchend"


def sheet(text: str, opening: Sequence[Line], source: str) -> Sheet:
    start, header = _header(opening)
    bars = [found.start() for found in re.finditer(r"\|", header[0][1])]
    refuse_too_many_columns(len(bars) - 1, source)
    widths = FixedWidths([slice(left + 1, right) for left, right in pairwise(bars)], source, " |")
    # `opening` lacks a line of units that are all blank, which still holds its place.
    lines = Lines(text, source, keep_comments=True).skip_past(header[0][0])
    below = [lines.next_of_any_kind() for _ in range(min(header[-1][0] - header[0][0], 100))]
    header = [header[0], *(line for line in below if line[1].startswith("|"))][:4]
    rows = [widths.cells(line, range(len(widths.spans))) for line in header]
    names, _, units, nulls = rows + [[""] * len(widths.spans)] * (4 - len(rows))

    descriptions = {}
    for (_, first), (_, second) in pairwise(opening[:start]):
        if (name := _DESCRIBED.fullmatch(first)) and (words := _DESCRIPTION.fullmatch(second)):
            descriptions[name[1].casefold()] = words[1]
    headings = [
        Heading(
            name.strip("-"), plain_unit(unit), description=descriptions.get(name.casefold(), "")
        )
        for name, unit in zip(names, units, strict=True)
    ]
    declared_nulls = {place: null or "null" for place, null in enumerate(nulls)}
    return Sheet(
        "IPAC",
        headings,
        lambda places: widths.records(lines, places, declared_nulls),
        declared_keywords(opening[:start]),
    )
