"""A rectangle of numbers with no headings, such as a map of the detector."""

import re

from retrigger.errors import InputError
from retrigger.inputs.numbers import find_decimal_mark, parse_number
from retrigger.inputs.tables.lines import Lines, split_record
from retrigger.inputs.text import decode_text, gunzip, quote

MAX_VALUES = 300_000


def read_grid(data: bytes, source: str) -> list[list[float]]:
    text = decode_text(gunzip(data, source), source)
    first = next(Lines(text, source), (0, ""))[1].strip()
    delimiter = next((mark for mark in ";\t" if mark in first), ",")
    if delimiter == "," and (re.search(r"\d +[-+.\d]", first) or "," not in first):
        delimiter = " "

    records, count = [], 0
    for line in (lines := Lines(text, source)):
        cells = [cell.strip() for cell in split_record(line, lines, delimiter, source)]
        if (count := count + len(cells)) > MAX_VALUES:
            cause = f"it holds more than {MAX_VALUES:,} values"
            raise InputError(source, cause, "Check that it is the right file.")
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            records.append((line[0], cells))
    if not records:
        raise InputError(source, "it is empty", "Write one row of numbers on each line.")

    mark = find_decimal_mark((cell for _, cells in records for cell in cells), delimiter)
    grid: list[list[float]] = []
    for number, cells in records:
        grid.append(_numbers(cells, mark, source, number))
        if len(cells) != len(grid[0]):
            cause = f"line {number} has {len(cells)} values and the first row has {len(grid[0])}"
            raise InputError(source, cause, "Give every row the same number of values.")
    return grid


def _numbers(cells: list[str], decimal_mark: str, source: str, line: int) -> list[float]:
    numbers = []
    for place, cell in enumerate(cells, 1):
        try:
            numbers.append(parse_number(cell, decimal_mark))
        except ValueError as failure:
            problem = f"{quote(cell)} {failure}" if cell else "is empty"
            remedy = "Write a plain number such as 1234.5, with no unit or thousands separator."
            raise InputError(source, f"line {line}: value {place} {problem}", remedy) from None
    return numbers
