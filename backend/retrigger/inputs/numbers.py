"""Numbers as spreadsheets write them: with a decimal point or comma, and perhaps grouped."""

import math
import re
from collections.abc import Iterable

# One mark before exactly three digits, as in 1,234, is either a decimal mark or a grouping.
_AMBIGUOUS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?[0-9])"
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{other} '\u2019])[0-9]{{3}}((?P=group)[0-9]{{3}})*)"
        rf"([{mark}][0-9]*)?([eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


def plain_characters(text: str) -> str:
    """Typographic minus signs and spaces as their keyboard forms."""
    return text.translate(_TYPOGRAPHY)


def find_decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """The mark that most of a table's unambiguous numbers use; failing any, the customary one."""
    votes = {".": 0, ",": 0}
    has_commas = False
    for cell in map(plain_characters, cells):
        marks = _possible_marks(cell)
        has_commas |= bool(marks) and "," in cell
        if len(marks) == 1:
            votes[marks[0]] += 1
    if votes["."] != votes[","]:
        return max(votes, key=votes.__getitem__)
    return "," if delimiter == ";" and has_commas else "."


def parse_number(cell: str, decimal_mark: str) -> float:
    """A finite number. The ValueError's text completes the sentence "the value ..."."""
    text = plain_characters(cell)
    if (ambiguous := _AMBIGUOUS.fullmatch(text)) and ambiguous[1] != decimal_mark:
        raise ValueError(f"is ambiguous, as {ambiguous[1]!r} may mark decimals or thousands")
    marks = _possible_marks(text)
    if not marks:
        raise ValueError("is not a number")
    mark = decimal_mark if decimal_mark in marks else marks[0]
    value = float(re.sub(rf"[^-+0-9eE{mark}]", "", text).replace(",", "."))
    if not math.isfinite(value):
        raise ValueError("is too large")
    return value


def _possible_marks(text: str) -> list[str]:
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
