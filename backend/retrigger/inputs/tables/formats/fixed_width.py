"""Lines whose cells stand in fixed places."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from retrigger.errors import InputError
from retrigger.inputs.tables.lines import Line
from retrigger.inputs.tables.sheet import Record


class FixedWidths:
    """The places of a table's columns in a line.

    What lies between them must be blank. Else a line that has slipped by one character would
    lose a minus sign or a digit, and still be a number.
    """

    def __init__(self, spans: Sequence[slice], source: str, separators: str = " ") -> None:
        self.spans, self._source, self._separators = spans, source, separators
        ordered = sorted(spans, key=lambda span: span.start)
        self._gaps = [slice(0, ordered[0].start), slice(max(span.stop for span in spans), None)]
        reached = 0
        for before, after in pairwise(ordered):  # columns may overlap
            reached = max(reached, before.stop)
            if reached < after.start:
                self._gaps.append(slice(reached, after.start))

    def cells(self, line: Line, places: Iterable[int]) -> list[str]:
        number, text = line[0], line[1].rstrip()
        if "\t" in text or any(text[gap].strip(self._separators) for gap in self._gaps):
            cause = f"line {number} does not keep to the columns that the header lays out"
            remedy = "Align it with blanks, or use the file as the archive delivers it."
            raise InputError(self._source, cause, remedy)
        return [text[self.spans[place]].strip() for place in places]

    def records(
        self, lines: Iterable[Line], places: Sequence[int], nulls: Mapping[int, str]
    ) -> Iterator[Record]:
        """`nulls` holds what some columns write for no value."""
        for line in lines:
            cells = self.cells(line, places)
            for index, place in enumerate(places):
                if place in nulls and is_null(cells[index], nulls[place]):
                    cells[index] = ""
            yield line[0], cells


def is_null(cell: str, null: str) -> bool:
    """-99.00 is the null -99 too."""
    if cell.casefold() == null.casefold():
        return True
    try:
        return float(cell) == float(null)
    except ValueError:
        return False
