"""The cells of one column, and their reading as numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retrigger.arrays import Floats
from retrigger.errors import InputError
from retrigger.inputs.numbers import parse_number
from retrigger.inputs.tables.columns import Column
from retrigger.inputs.tables.sheet import Heading
from retrigger.inputs.tables.units import unit_factor
from retrigger.inputs.tables.writing import without_apostrophe
from retrigger.inputs.text import quote

_NO_VALUE = {"", "-", "--", "---", "...", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_PLAIN_CHARACTERS = re.compile(r"[-+0-9.eE]*")
_NUMBER_REMEDY = "Write a plain number such as 1234.5, with no unit or thousands separator."


def has_value(cell: str) -> bool:
    return cell.casefold() not in _NO_VALUE


@dataclass(frozen=True)
class Layout:
    """What the columns of one table have in common."""

    source: str
    place_word: str
    numbers: Sequence[int]
    """Of the line or row from which each cell comes."""
    decimal_mark: str

    def place(self, index: int) -> str:
        return f"{self.place_word} {self.numbers[index]}"


@dataclass(frozen=True)
class Cells:
    """A wanted column as the file has it."""

    column: Column
    heading: Heading
    unit: str
    """As the file declares it, in its header or in the heading."""
    texts: Sequence[str]
    layout: Layout

    @cached_property
    def factor(self) -> float:
        """From the file's unit to the wanted one."""
        wanted = self.column.unit
        if wanted is None or not self.unit:
            return 1.0
        if (factor := unit_factor(self.unit, wanted)) is None:
            raise self.unit_error(wanted or "a plain ratio")
        return factor

    def unit_error(self, wanted: str) -> InputError:
        cause = (
            f"the column {quote(self.heading.name)} is in {quote(self.unit)}, "
            f"which cannot be converted to {wanted}"
        )
        return InputError(self.layout.source, cause, "Convert it, or correct its unit.")

    def error(self, index: int, cause: str, remedy: str) -> InputError:
        """A refusal that reads "line 3: dec '95' <cause>"."""
        cell = self.texts[index]
        problem = f"{quote(cell)} {cause}" if cell else "is empty"
        place = self.layout.place(index)
        return InputError(self.layout.source, f"{place}: {self.column.name} {problem}", remedy)

    def written_number(self, index: int) -> float:
        try:
            return parse_number(without_apostrophe(self.texts[index]), self.layout.decimal_mark)
        except ValueError as failure:
            raise self.error(index, str(failure), _NUMBER_REMEDY) from None

    def number(self, index: int) -> float:
        """In the wanted unit. 960 ms are 0.96 s, without the last bit's error."""
        value = self.written_number(index)
        return value if self.factor == 1 else float(f"{value * self.factor:.14g}")

    def plain_numbers(self) -> Floats | None:
        """The whole column at once, if it holds nothing but plain numbers and empty cells."""
        if self.layout.decimal_mark == "." and _PLAIN_CHARACTERS.fullmatch("".join(self.texts)):
            with suppress(ValueError):
                values = np.array([float(text or "nan") for text in self.texts], dtype=float)
                return None if np.isinf(values).any() else values
        return None

    def written_numbers(self) -> Floats:
        """In the file's own unit, with NaN where there is no value."""
        if (plain := self.plain_numbers()) is not None:
            return plain
        values = np.full(len(self.texts), np.nan)
        for index, text in enumerate(self.texts):
            if has_value(text):
                values[index] = self.written_number(index)
        return values
