"""Dictionaries as YAML."""

from functools import cache
from importlib.resources import files
from pathlib import Path

import yaml

from retrigger.errors import InputError
from retrigger.inputs.text import quote, read_file
from retrigger.inputs.validation import nearest_name, validate
from retrigger.inputs.yaml_files import parse_yaml
from retrigger.telecommand import leaves
from retrigger.telecommand.dictionary import Dictionary


def load_dictionary(path: str | Path | None = None) -> Dictionary:
    """A mission's file, or the built-in stand-in."""
    return _builtin() if path is None else parse_dictionary(read_file(path), str(path))


def parse_dictionary(data: bytes | str, source: str) -> Dictionary:
    """A dictionary that says of every parameter whether it is sent, so that none is forgotten.

    Only parameters that are newer than the first dictionaries may be left out: see `coverage`.
    """
    dictionary = validate(Dictionary, parse_yaml(data, source), source)
    every_leaf = [*leaves.default_leaves(), *leaves.LISTS]
    for name in dictionary.ground_only:
        if not any(leaves.covers(name, leaf) for leaf in every_leaf):
            nearest = nearest_name(name, map(leaves.field_name, every_leaf))
            cause = f"ground_only names {quote(name)}, which is not a parameter"
            raise InputError(source, cause, f"The nearest valid name is {nearest!r}.")
    if unlisted := [leaf for leaf in dictionary.unlisted_leaves if not leaves.is_added(leaf)]:
        cause = f"it does not mention {', '.join(dict.fromkeys(map(leaves.field_name, unlisted)))}"
        raise InputError(source, cause, "List each under `parameters` or `ground_only`.")
    return dictionary


def builtin_dictionary_yaml() -> str:
    return (files("retrigger.telecommand") / "stand_in_dictionary.yaml").read_text("utf-8")


def dictionary_to_yaml(dictionary: Dictionary) -> str:
    if dictionary.content_hash == _builtin().content_hash:
        return builtin_dictionary_yaml()  # with its comments
    values = _without_nulls(dictionary.hashed_content())
    return yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True)


def _without_nulls(node: object) -> object:
    if isinstance(node, dict):
        return {key: _without_nulls(item) for key, item in node.items() if item is not None}
    return list(map(_without_nulls, node)) if isinstance(node, list) else node


@cache
def _builtin() -> Dictionary:
    source = "the built-in dictionary"
    return validate(Dictionary, parse_yaml(builtin_dictionary_yaml(), source), source)
