"""The opening lines of a text table, and what its comments declare."""

import re
from collections.abc import Sequence

from retrigger.inputs.tables.lines import Line, Lines

MAX_OPENING_LINES = 5_000
MAX_OPENING_LENGTH = 2**20

RULE = re.compile(r'(?=.*(?:--|==))[-=+|:;," \t]*')
"""A line drawn under headings or around a table."""

# Comments are free text, so only values that can mean nothing else are taken.
_KEYWORD = re.compile(
    r"""[#\\"\s]*(?:
        (equinox|epoch)\s*[=:]\s*['"]?([BJ]?\d{4}(?:\.\d*)?)
        |(radesys|radecsys|coordsys|frame)\s*[=:]\s*['"]?
            (icrs|fk5|fk4|galactic|ecliptic|[BJ]\d{4})
        |(timesys)\s*[=:]\s*['"]?(utc|tai|tt|tdb)
        |(mjdref[if]?)\s*[=:]\s*(\d[\d.eE+-]*)
    )(?![\w-])""",
    re.IGNORECASE | re.VERBOSE,
)


def opening_lines(text: str, source: str) -> list[Line]:
    """Enough to hold any header, with its comments but without its blank lines."""
    opening, length = [], 0
    for line in Lines(text, source, keep_comments=True):
        opening.append(line)
        length += len(line[1])
        if len(opening) == MAX_OPENING_LINES or length > MAX_OPENING_LENGTH:
            break
    return opening


def declared_keywords(lines: Sequence[Line]) -> dict[str, str]:
    """From lines such as "# EQUINOX = 1950"."""
    keywords = {}
    for _, text in lines:
        if found := _KEYWORD.match(text[:200]):
            name, value = (group for group in found.groups() if group)
            keywords[name.upper()] = value
    return keywords
