"""CSV files as people save them, and CSV files that are safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from retrigger.errors import InputError
from retrigger.inputs.headings import Column, find_headings, locate_columns, split_cells
from retrigger.inputs.numbers import find_decimal_mark, parse_number
from retrigger.inputs.text import MAX_FILE_BYTES, decode_text, quote, refuse_oversize

__all__ = ["Column", "Row", "read_grid", "read_table", "table_lines", "write_table"]

MAX_ROWS = 200_000

_NO_VALUE = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
# A spreadsheet's error, such as #DIV/0! or #N/A in any language, is a cell and not a comment.
_COMMENT = re.compile(r"\s*#(?![^\sa-z,;|]+[!?]|(N/[AD]|NV|##+)\s*[,;\t|])")
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r\n])")


@dataclass(frozen=True)
class Row:
    """One line of a table, whose cells are reached by their `Column.name`."""

    source: str
    line: int
    cells: Mapping[str, str]
    decimal_mark: str
    headings: Mapping[str, str] = field(default_factory=dict)  # as the file spells them

    def has(self, name: str) -> bool:
        return self.cells.get(name, "").casefold() not in _NO_VALUE

    def text(self, name: str) -> str:
        cell = self.cells.get(name, "")
        return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell

    def number(self, name: str) -> float:
        try:
            return parse_number(self.text(name), self.decimal_mark)
        except ValueError as failure:
            remedy = "Write a plain number such as 1234.5, with no unit or thousands separator."
            raise self.error(name, str(failure), remedy) from None

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.has(name) else None

    def integer(self, name: str) -> int:
        value = self.number(name)
        if not value.is_integer():
            raise self.error(name, "is not a whole number", "Correct it.")
        return int(value)

    def error(self, name: str, cause: str, remedy: str) -> InputError:
        """A refusal that reads "line 3: dec '95' <cause>"."""
        cell = self.cells.get(name, "")
        problem = f"{quote(cell)} {cause}" if cell else "is empty"
        return InputError(self.source, f"line {self.line}: {name} {problem}", remedy)


def read_table(data: bytes, source: str, columns: Sequence[Column]) -> list[Row]:
    """The rows below the heading line, without blank lines, # comments and other columns."""
    refuse_oversize(data, source, MAX_FILE_BYTES)
    lines = decode_text(data, source).split("\n")
    heading_line, delimiter, headings = find_headings(lines, source, columns)
    positions = locate_columns(headings, source, columns)
    width = max(index for index, heading in enumerate(headings) if heading) + 1
    records: list[tuple[int, dict[str, str]]] = []
    for line, cells in _records(lines, heading_line, delimiter, source):
        if cells == headings:  # joined files repeat their heading line
            continue
        if any(cells[width:]) or (delimiter == " " and len(cells) < width):
            cause = f"line {line} has {len(cells)} values under {width} headings"
            remedy = f"Give one value per heading, and quote any that contains {delimiter!r}."
            raise InputError(source, cause, remedy)
        if len(records) == MAX_ROWS:
            raise InputError(source, f"it has more than {MAX_ROWS:,} rows", "Keep fewer rows.")
        records.append((line, {name: cells[i] for name, i in positions.items() if i < len(cells)}))
    mark = find_decimal_mark((cell for _, cells in records for cell in cells.values()), delimiter)
    spellings = {name: headings[index] for name, index in positions.items()}
    return [Row(source, line, cells, mark, spellings) for line, cells in records]


def read_grid(data: bytes, source: str) -> list[list[float]]:
    """A rectangle of numbers with no headings."""
    refuse_oversize(data, source, MAX_FILE_BYTES)
    lines = decode_text(data, source).split("\n")
    first = next((line for line in lines if line.strip() and not _COMMENT.match(line)), "").strip()
    delimiter = next((mark for mark in ";\t" if mark in first), ",")
    if delimiter == "," and (re.search(r"\d +[-+.\d]", first) or "," not in first):
        delimiter = " "
    records = list(_records(lines, 0, delimiter, source))
    if not records:
        raise InputError(source, "it is empty", "Write one row of numbers on each line.")
    mark = find_decimal_mark((cell for _, cells in records for cell in cells), delimiter)
    grid: list[list[float]] = []
    for line, cells in records:
        while not cells[-1]:
            cells.pop()
        row = Row(source, line, {f"value {n}": cell for n, cell in enumerate(cells, 1)}, mark)
        grid.append([row.number(name) for name in row.cells])
        if len(cells) != len(grid[0]):
            cause = f"line {line} has {len(cells)} values and the first row has {len(grid[0])}"
            raise InputError(source, cause, "Give every row the same number of values.")
    return grid


def write_table(headings: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """CSV text. None is an empty cell; text that a spreadsheet would run gets an apostrophe."""
    return "".join(table_lines(headings, rows))


def table_lines(headings: Sequence[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """`write_table`, a line at a time."""
    yield _format_line(headings)
    yield from map(_format_line, rows)


def _format_line(values: Iterable[object]) -> str:
    return ",".join(map(_format_cell, values)) + "\n"


def _format_cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = f"'{value}" if _FORMULA.match(value) else value
    # Semicolons and tabs are quoted too, since they split cells in some spreadsheets.
    return '"' + text.replace('"', '""') + '"' if re.search(r'^#|[",;\t\r\n]', text) else text


def _records(
    lines: list[str], start: int, delimiter: str, source: str
) -> Iterator[tuple[int, list[str]]]:
    """Each record from `lines[start]` on, with its line number. A quoted cell may span lines."""
    numbered = islice(enumerate(lines, 1), start, None)
    for number, text in numbered:
        if _COMMENT.match(text):
            continue
        while True:
            try:
                cells = split_cells(text + "\n", delimiter)
            except csv.Error:
                cells, following = [], None
            else:
                if not (cells and cells[-1].endswith("\n")):
                    break
                following = next(numbered, None)
            if following is None or following[0] > number + 20:
                cause = f"line {number} has a quotation mark that is not closed, or a huge value"
                raise InputError(source, cause, "Close or remove the quotation mark.")
            text += "\n" + following[1]
        if any(cells := [cell.strip() for cell in cells]):
            yield number, cells
