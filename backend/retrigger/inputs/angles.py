"""Right ascensions and declinations, decimal or sexagesimal."""

import re

from retrigger.inputs.numbers import parse_number, plain_characters

_FIELD = r"([0-9]{1,3}(?:[.,][0-9]*)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+]?) *{_FIELD} *(deg|[hd°º]|[: ])"
    rf"(?: *{_FIELD} *(?:[m'′\u2019:]| |$)(?: *{_FIELD} *(?:''|[s\"″\u201d])?)?)?",
    re.IGNORECASE,
)


def is_sexagesimal(text: str) -> bool:
    """Whether an angle says its own unit, by its fields or by a mark such as h or °."""
    return _SEXAGESIMAL.fullmatch(plain_characters(text).strip()) is not None


def parse_angle_deg(text: str, decimal_mark: str = ".", sexagesimal_hours: bool = False) -> float:
    """An angle from 83.63, 83.63°, 83°37′59″, 5h34m31.9s or 05:34:31.9.

    Fields that carry no unit are hours if `sexagesimal_hours`, as for a right ascension. The
    ValueError's text completes the sentence "the value ...".
    """
    text = plain_characters(text).strip()
    match = _SEXAGESIMAL.fullmatch(text)
    if not match:
        return parse_number(text, decimal_mark)
    sign, first, unit, *rest = match.groups()
    fields = [float(field.replace(",", ".")) for field in (first, *rest) if field]
    if unit == ":" and len(fields) < 3:
        # Spreadsheets take 05:34:31.9 for a time, and save it as 34:31.9.
        raise ValueError("has lost one of its three fields")
    if any(field >= 60 for field in fields[1:]) or not all(f.is_integer() for f in fields[:-1]):
        raise ValueError("is not a valid sexagesimal angle")
    in_hours = unit.lower() == "h" or (unit in ": " and sexagesimal_hours)
    if in_hours and not (sexagesimal_hours and fields[0] < 24):
        raise ValueError("cannot be in hours")
    magnitude = sum(field / 60**place for place, field in enumerate(fields))
    return (-1 if sign == "-" else 1) * (15 if in_hours else 1) * magnitude
