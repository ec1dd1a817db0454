"""The presets and every parameter, from the model's JSON schema."""

from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel

from docs.scripts.references.markdown import document, range_text, table, value_text
from retrigger.parameters.fields import RETUNABLE
from retrigger.parameters.model import EfficiencyTable, ParameterSet
from retrigger.parameters.presets import PRESET_DESCRIPTIONS, PRESETS
from retrigger.parameters.words import SECTION_WORDS

Schema = dict[str, Any]

_HEADINGS = ["Name", "Default", "Range", "Unit", "Meaning"]
_RETUNABLE_SIGN = " †"


def page() -> str:
    presets = [
        (f"`{name}`", ", ".join(strip.label for strip in preset.strips), PRESET_DESCRIPTIONS[name])
        for name, preset in PRESETS.items()
    ]
    return document(
        "Reference: parameters",
        "Every setting of a replay, by its name in a YAML file. The defaults are the `paper` "
        "preset. [Parameters](parameters.md) says how to write a set, and "
        "[the algorithm](algorithm.md) how each is used.",
        "† marks those that can be changed on stored results. Any other change needs a new run.",
        "## Presets",
        table(["Name", "Strips", "What it is"], presets),
        *_sections(PRESETS["paper"]),
    )


def _sections(defaults: ParameterSet) -> Iterator[str]:
    for name, title in SECTION_WORDS.items():
        field, value = ParameterSet.model_fields[name], getattr(defaults, name)
        models = value if isinstance(value, tuple) else (value,)
        yield f"## {title}"
        yield f"{field.description}."
        yield table(_HEADINGS, _rows(name, models, RETUNABLE in field.metadata))
        if name == "pixels":
            yield "Each of `pixels.efficiency_tables` has these fields."
            yield table(_HEADINGS, _efficiency_table_rows())


def _rows(section: str, models: Sequence[BaseModel], retunable: bool) -> Iterator[list[str]]:
    """`models` is the section, or for the strips all four."""
    kind = type(models[0])
    schemas = kind.model_json_schema()["properties"]
    for name, field in kind.model_fields.items():
        defaults = [_default_text(getattr(model, name)) for model in models]
        default = defaults[0] if len(set(defaults)) == 1 else ", ".join(defaults)
        sign = _RETUNABLE_SIGN if retunable or RETUNABLE in field.metadata else ""
        schema = schemas[name]
        meaning = schema["description"] + sign
        yield [f"`{section}.{name}`", default, _range(schema), schema["unit"], meaning]


def _efficiency_table_rows() -> Iterator[list[str]]:
    for name, schema in EfficiencyTable.model_json_schema()["properties"].items():
        default = value_text(schema.get("default", "required"))
        yield [f"`{name}`", default, _range(schema), schema["unit"], schema["description"]]


def _default_text(value: object) -> str:
    """Values that repeat along a table are given once, as a file may give them."""
    if value is None or value == ():
        return "none"
    if not isinstance(value, tuple):
        return value_text(value)
    return ", ".join(map(_default_text, value[:1] if len(set(value)) == 1 else value))


def _range(schema: Schema) -> str:
    """Of the value, or of the numbers in a table."""
    if "enum" in schema:
        return ", ".join(schema["enum"])
    if inner := schema.get("items") or next(
        iter(schema.get("anyOf") or schema.get("prefixItems") or ()), None
    ):
        return _range(inner)
    # Where a validator wraps the number, the schema keeps the bounds under the model's own names.
    low, high = schema.get("minimum", schema.get("ge")), schema.get("maximum", schema.get("le"))
    if (above := schema.get("exclusiveMinimum", schema.get("gt"))) is not None:
        return f"over {range_text(above, high)}"
    return range_text(low, high)
