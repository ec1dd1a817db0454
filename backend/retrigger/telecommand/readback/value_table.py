"""Parameter reports as a ground system exports them: a row for each value."""

import re
from collections.abc import Iterable
from dataclasses import replace

from retrigger.errors import InputError
from retrigger.inputs.tables import Column, Row, read_table
from retrigger.inputs.text import quote
from retrigger.inputs.validation import nearest_name
from retrigger.telecommand import leaves
from retrigger.telecommand.definitions import Action, Argument, Definition
from retrigger.telecommand.dictionary import Dictionary
from retrigger.telecommand.encoding import Encoding
from retrigger.telecommand.leaves import Value
from retrigger.telecommand.state import SetParameter, Setting

_NAME = Column("parameter", ("name", "parameter_name", "command", "mnemonic"))
_ID = Column("id", ("parameter_id", "param_id"))
_OTHER_COLUMNS = [
    Column("argument", (), required=False),
    Column("value", ("engineering", "engineering_value", "eng_value"), required=False),
    Column("raw", ("raw_value",), required=False),
    Column("unit", ("units",), required=False),
]
_OTHER_DICTIONARY = "Check that the dictionary is the ground system's."
_SWITCHES = {
    **dict.fromkeys(("true", "on", "yes", "enabled", "1"), True),
    **dict.fromkeys(("false", "off", "no", "disabled", "0"), False),
}


def read_value_table(
    data: bytes, source: str, dictionary: Dictionary
) -> tuple[list[Setting], list[str]]:
    """The parameters' values, and notes. A row names its parameter or command, or gives its id."""
    definitions = [each for each in dictionary.commands if each.action == Action.SET_VALUES]
    by_key: dict[str | int, list[Argument]] = {}
    for definition in definitions:
        by_key |= _keys_of(definition)
    table_names = {leaves.field_name(leaf) for leaf in dictionary.slots}
    settings: list[Setting] = []
    passed_over = []
    for row in _rows(data, source):
        name = row.text("parameter").casefold()
        if name not in by_key and name in table_names:
            raise row.error("parameter", "is a table", "Name each element, as in [2] or [2][0].")
        by_name = by_key.get(name)
        by_id = by_key.get(_integer(row, "id")) if row.has("id") else None
        if by_name and row.has("id") and by_name[0] not in (by_id or ()):
            raise row.error("id", "is not this parameter's", _OTHER_DICTIONARY)
        if not (arguments := by_name or by_id) or not (row.text("value") or row.text("raw")):
            passed_over.append(row.text("parameter") or row.text("id"))
            continue
        argument = _argument(row, arguments)
        assert isinstance(argument.encoding, Encoding)
        settings.append(SetParameter(argument.subject, _value(row, argument.encoding)))
    example = quote(passed_over[0]) if passed_over else ""
    if not settings:
        like = nearest_name(passed_over[0] if passed_over else "", dictionary.slots)
        raise InputError(
            source,
            "no row gives the value of a parameter of the dictionary",
            f"Give a column `parameter`, with names such as {like}, and a column `value` or `raw`.",
        )
    notes = [
        f"{len(passed_over)} row(s), such as {example}, have no value or name no parameter of the "
        "dictionary, and were passed over."
    ]
    return settings, notes if passed_over else []


def _rows(data: bytes, source: str) -> Iterable[Row]:
    try:
        return read_table(data, source, [_NAME, replace(_ID, required=False), *_OTHER_COLUMNS])
    except InputError as refusal:
        try:
            return read_table(data, source, [_ID, *_OTHER_COLUMNS])
        except InputError:
            raise refusal from None


def _keys_of(definition: Definition) -> dict[str | int, list[Argument]]:
    """All that a row may call it by, each with the arguments that it could mean."""
    arguments = list(definition.arguments)
    keys: dict[str | int, list[Argument]] = {definition.id: arguments}
    keys[definition.name.casefold()] = arguments
    return keys | {argument.subject: [argument] for argument in arguments}


def _argument(row: Row, arguments: list[Argument]) -> Argument:
    if len(arguments) == 1:
        return arguments[0]
    for argument in arguments:
        if argument.name == row.text("argument").casefold():
            return argument
    remedy = f"This table is loaded whole, so name its element there, such as {arguments[0].name}."
    raise row.error("argument", "is not an element of the table", remedy)


def _value(row: Row, encoding: Encoding) -> Value:
    """From the engineering or the raw value, which must agree where both are given."""
    readings = []
    if row.text("value"):
        readings.append(_engineering_value(row, encoding))
    if row.text("raw"):
        raw = row.number("raw") if encoding.is_float else _integer(row, "raw")
        readings.append(encoding.value_of(raw, is_checked=False))
    if readings[0] != readings[-1]:
        cause = f"means {readings[-1]}, but the value beside it is {readings[0]}"
        raise row.error("raw", cause, _OTHER_DICTIONARY)
    return readings[0]


def _engineering_value(row: Row, encoding: Encoding) -> Value:
    text = row.text("value").casefold()
    if encoding.is_numeric:
        unit = row.text("unit").casefold().replace("σ", "sigma")
        if row.has("unit") and unit != encoding.unit.casefold():
            remedy = f"Give the value in {encoding.unit or 'no unit'}, or give the raw one."
            raise row.error("unit", "is not the dictionary's", remedy)
        return encoding.round(row.number("value"))
    known: dict[str, Value] = dict(_SWITCHES)
    if encoding.choices:
        known = {name: name for name in encoding.choices}
        known |= {str(code): name for name, code in encoding.choices.items()}
    if text not in known:
        choices = ", ".join(encoding.choices or ("true", "false"))
        raise row.error("value", "is not a value of this parameter", f"Give one of {choices}.")
    return known[text]


def _integer(row: Row, column: str) -> int:
    is_hex = re.fullmatch(r"0[xX][0-9A-Fa-f]{1,16}", row.text(column))
    return int(row.text(column), 16) if is_hex else row.integer(column)
