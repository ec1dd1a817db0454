"""Finding a table's heading line, its delimiter and the wanted columns."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from retrigger.errors import InputError
from retrigger.inputs.text import quote
from retrigger.inputs.validation import resemblance

MAX_TITLE_LINES = 200

_DELIMITERS = ",;\t| "


@dataclass(frozen=True)
class Column:
    """A wanted column. Headings match whatever their case, spaces and punctuation."""

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True

    def matches(self, heading: str) -> bool:
        return heading_key(heading) in map(heading_key, (self.name, *self.aliases))


def heading_key(heading: str) -> str:
    """Units stay part of a heading, so that "RA (hours)" is never taken for "RA"."""
    return re.sub(r"[\W_]", "", heading.casefold().replace("°", "deg"))


def split_cells(text: str, delimiter: str) -> list[str]:
    """The cells of one record. A space as the delimiter stands for any run of blanks."""
    if delimiter == " ":
        text = re.sub(r"[ \t]+(?=\n?$)", "", text.replace("\t", " "))
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])


def find_headings(
    lines: list[str], source: str, columns: Sequence[Column]
) -> tuple[int, str, list[str]]:
    """The line and delimiter that name the most wanted columns, all required ones among them."""
    best: tuple[int, str, list[str]] = (0, ",", [])
    best_score, missing = (False, 0, False), [column for column in columns if column.required]
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            cells = split_cells(line[:20_000].removeprefix("#"), delimiter)
            headings = [cell.strip() for cell in cells]
            absent = [column for column in columns if not any(map(column.matches, headings))]
            lacking = [column for column in absent if column.required]
            score = (not lacking, len(columns) - len(absent), not line.startswith("#"))
            if score[1] and score > best_score and not _is_prose(line, delimiter):
                best, best_score, missing = (number, delimiter, headings), score, lacking
        if best_score[0] and best_score[2]:
            break
    if best_score[0]:
        return best
    names = ", ".join(column.name for column in missing)
    found = f" (line {best[0]} has {quote(', '.join(best[2]), 120)})" if best[2] else ""
    wanted = ", ".join(column.name for column in columns if column.required)
    cause = f"it has no column {names}{found}" if any(lines) else "it is empty"
    raise InputError(source, cause, f"Begin the table with a line of headings: {wanted}.")


def _is_prose(line: str, delimiter: str) -> bool:
    return delimiter == " " and any(other in line for other in ",;|")


def locate_columns(headings: list[str], source: str, columns: Sequence[Column]) -> dict[str, int]:
    positions = {}
    unused = [h for h in headings if not any(column.matches(h) for column in columns)]
    for column in columns:
        found = [index for index, heading in enumerate(headings) if column.matches(heading)]
        key = heading_key(column.name)
        if len(found) > 1:
            found = [index for index in found if heading_key(headings[index]) == key] or found
        if len(found) > 1:
            cause = f"the columns {' and '.join(quote(headings[i]) for i in found)} are both"
            raise InputError(source, f"{cause} {column.name}", "Keep one of them.")
        if found:
            positions[column.name] = found[0]
        elif alike := [h for h in unused if resemblance(heading_key(h), key) >= 0.85]:
            cause = f"the column {quote(alike[0])} looks like a misspelling of {column.name}"
            raise InputError(source, cause, f"Rename it {column.name}, or remove it.")
    return positions
