"""YAML as plain data. Values are typed as in YAML 1.2: 010 is ten, and 1:30 and `no` are text."""

import re
from collections.abc import Iterator
from typing import NoReturn

import yaml

from retrigger.errors import InputError
from retrigger.inputs.text import decode_text, quote, refuse_oversize

MAX_YAML_BYTES = 4 * 2**20  # ISGRI's efficiency tables take one
MAX_DEPTH = 20
MAX_VALUES = 500_000  # with aliases expanded

_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_PREFIXED_INTEGER = re.compile(r"0x[0-9a-fA-F]{1,100}|0o[0-7]{1,100}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.inf|\.nan", re.IGNORECASE)
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def parse_yaml(data: bytes | str, source: str) -> dict[str, object]:
    """The mapping that a YAML (or JSON) file holds. Its keys are text at every depth."""
    refuse_oversize(data, source, MAX_YAML_BYTES)
    text = decode_text(data.encode(errors="replace") if isinstance(data, str) else data, source)
    try:
        documents = _Builder(yaml.parse(text, _Loader), source).documents()
    except yaml.YAMLError as failure:
        raise _syntax_error(failure, text, source) from None
    if not documents:
        raise InputError(source, "it is empty", "Write one `name: value` on each line.")
    if len(documents) > 1:
        raise InputError(source, "it holds several YAML documents", "Keep one in each file.")
    if not isinstance(documents[0], dict):
        cause = "it is not a YAML mapping of names to values"
        raise InputError(source, cause, "Write one `name: value` on each line.")
    return documents[0]


def _syntax_error(failure: yaml.YAMLError, text: str, source: str) -> InputError:
    remedy = "Check the indentation, brackets and quotes there, and indent with spaces, not tabs."
    if isinstance(failure, yaml.MarkedYAMLError) and failure.problem_mark:
        line = min(failure.problem_mark.line, text.count("\n"))
        content = quote(text.split("\n")[line])
        cause = f"line {line + 1}, {content}, is not valid YAML ({failure.problem})"
        return InputError(source, cause, remedy)
    return InputError(source, f"it is not valid YAML ({str(failure).splitlines()[0]})", remedy)


def _type_scalar(text: str) -> object:
    if text.lower() in _CONSTANTS:
        return _CONSTANTS[text.lower()]
    number = text.replace("−", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _PREFIXED_INTEGER.fullmatch(number):
        return int(number, 0)
    if _FLOAT.fullmatch(number):
        return float(number)
    if _NOT_FINITE.fullmatch(number):
        return float(number.replace(".", ""))
    return text


class _Builder:
    """Builds values from the parser's events, so that limits apply before memory is spent."""

    def __init__(self, events: Iterator[yaml.Event], source: str) -> None:
        self._events, self._source = events, source
        self._anchors: dict[str, tuple[object, int]] = {}
        self._value_count = 0

    def documents(self) -> list[object]:
        values = [
            self._value(next(self._events), 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        return [value for value in values if value is not None]

    def _value(self, event: yaml.Event, depth: int) -> object:
        if depth > MAX_DEPTH:
            self._refuse(event, f"values are nested more than {MAX_DEPTH} deep", "Flatten them.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                cause = f"the alias *{event.anchor} has no complete anchor before it"
                self._refuse(event, cause, "Define it first, or write the value out.")
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value
        if tag := getattr(event, "tag", None):
            self._refuse(event, f"the tag {quote(tag)} is not supported", "Write a plain value.")
        count_before = self._value_count
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _type_scalar(event.value.strip())
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if anchor := getattr(event, "anchor", None):
            self._anchors[anchor] = value, self._value_count - count_before
        return value

    def _mapping(self, depth: int) -> dict[str, object]:
        mapping: dict[str, object] = {}
        inherited: dict[str, object] = {}
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                self._refuse(key, "a name is not plain text", "Write `name: value`.")
            name, value = key.value.strip(), self._value(next(self._events), depth)
            if name in mapping:
                self._refuse(key, f"{quote(name)} is given twice", "Keep the one that you mean.")
            mapping[name] = value
            if name == "<<":
                for parent in value if isinstance(value, list) else [value]:
                    if not isinstance(parent, dict):
                        self._refuse(key, "`<<` merges only mappings", "Write the values out.")
                    inherited = parent | inherited
        mapping.pop("<<", None)
        return inherited | mapping

    def _children(self) -> Iterator[yaml.Event]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _count(self, event: yaml.Event, values: int) -> None:
        self._value_count += values
        if self._value_count > MAX_VALUES:
            cause = f"the file expands to more than {MAX_VALUES:,} values"
            self._refuse(event, cause, "Use fewer values or aliases.")

    def _refuse(self, event: yaml.Event, cause: str, remedy: str) -> NoReturn:
        line = event.start_mark.line + 1 if event.start_mark else 1
        raise InputError(self._source, f"line {line}: {cause}", remedy)
