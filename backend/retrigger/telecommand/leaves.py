"""A parameter set as a flat list of named values, such as `image_trigger.snr_thresholds[2][0]`."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import get_args

from pydantic import BaseModel

from retrigger.parameters.fields import CYCLE_S, RATE_BIN_S
from retrigger.parameters.model import ParameterSet

Value = bool | int | float | str | None

EXCLUDED_PIXELS = "pixels.excluded"
# These have no fixed length, so each is one leaf rather than one for each element.
LISTS = (EXCLUDED_PIXELS, "pixels.efficiency")

_SHORTEST_SCALE_S = {"image_trigger": CYCLE_S, "rate_trigger": RATE_BIN_S}


def flatten(parameters: ParameterSet) -> dict[str, Value]:
    """Every single value, in the model's order. `LISTS` are left out."""
    return dict(_walk(parameters.model_dump(), ""))


def overlay(parameters: ParameterSet, values: Mapping[str, object]) -> dict[str, object]:
    """The set's nested data with some leaves replaced, not yet validated."""

    def rebuild(node: object, name: str) -> object:
        if name in values or name in LISTS:
            return values.get(name, node)
        if isinstance(node, tuple):
            return [rebuild(item, f"{name}[{index}]") for index, item in enumerate(node)]
        if isinstance(node, dict):
            return {key: rebuild(item, f"{name}.{key}") for key, item in node.items()}
        return node

    return {key: rebuild(item, key) for key, item in parameters.model_dump().items()}


@cache
def default_leaves() -> Mapping[str, Value]:
    return flatten(ParameterSet())


def covers(name: str, leaf: str) -> bool:
    """Whether a name is the leaf itself, or a section, table or row that holds it."""
    forms = (leaf, field_name(leaf))
    return any(form == name or form.startswith((f"{name}.", f"{name}[")) for form in forms)


def field_name(leaf: str) -> str:
    return re.sub(r"\[\d+\]", "", leaf)


def unit_of(leaf: str) -> str:
    extra = _describe(leaf)[1]
    return str(extra.get("unit", "")) if isinstance(extra, dict) else ""


def choices_of(leaf: str) -> tuple[str, ...]:
    return tuple(choice for choice in get_args(_describe(leaf)[0]) if isinstance(choice, str))


def locate(leaf: str, parameters: ParameterSet) -> str:
    """An element's strip and timescale in words; empty for a single value."""
    indices = [int(index) for index in re.findall(r"\[(\d+)\]", leaf)]
    if not indices:
        return ""
    place = parameters.strips[indices[0]].label
    shortest_s = _SHORTEST_SCALE_S.get(leaf.partition(".")[0])
    return f"{place}, {shortest_s * 2 ** indices[1]:g} s" if shortest_s else place


def _walk(node: object, name: str) -> Iterator[tuple[str, Value]]:
    if name in LISTS:
        return
    if isinstance(node, dict):
        for key, item in node.items():
            yield from _walk(item, f"{name}.{key}" if name else key)
    elif isinstance(node, tuple):
        for index, item in enumerate(node):
            yield from _walk(item, f"{name}[{index}]")
    else:
        assert isinstance(node, Value)
        yield name, node


def _describe(leaf: str) -> tuple[object, object]:
    """The annotation and the extra schema of a leaf's field."""
    model: type[BaseModel] = ParameterSet
    *sections, name = field_name(leaf).split(".")
    for section in sections:
        annotation = model.model_fields[section].annotation
        model = (get_args(annotation) or (annotation,))[0]
    return model.model_fields[name].annotation, model.model_fields[name].json_schema_extra
