"""The parameter model laid out as a form, so that a new field needs no change to any page."""

from dataclasses import dataclass
from typing import Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from retrigger.parameters.fields import CYCLE_S, IMAGE_SCALES, RATE_BIN_S, RATE_SCALES
from retrigger.parameters.model import ParameterSet
from retrigger.parameters.words import FIELD_WORDS

SCALE_LABELS = {
    scales: [f"{shortest_s * 2**scale:g} s" for scale in range(scales)]
    for scales, shortest_s in ((IMAGE_SCALES, CYCLE_S), (RATE_SCALES, RATE_BIN_S))
}


@dataclass(frozen=True)
class FormField:
    """One input of the parameter form."""

    path: str
    name: str
    kind: str
    """switch, choice, integer, number, table (by strip and scale) or pixels."""
    value: object
    description: str
    unit: str
    choices: tuple[object, ...]
    minimum: float | None
    maximum: float | None
    headings: list[str]

    @property
    def words(self) -> str:
        return FIELD_WORDS.get(self.name, self.name)


@dataclass(frozen=True)
class FormSection:
    """The inputs of one section of a parameter set."""

    name: str
    description: str
    rows: list[list[FormField]]
    """One row, except for the strips, which have one each."""

    @property
    def is_wide(self) -> bool:
        return any(field.kind == "table" for field in self.rows[0])


def form_sections(parameters: ParameterSet) -> list[FormSection]:
    sections = []
    for name, info in ParameterSet.model_fields.items():
        value = getattr(parameters, name)
        if isinstance(value, tuple):
            rows = [_fields(item, f"{name}.{index}") for index, item in enumerate(value)]
        elif isinstance(value, BaseModel):
            rows = [_fields(value, name)]
        else:
            continue
        sections.append(FormSection(name, info.description or "", rows))
    return sections


def _fields(section: BaseModel, prefix: str) -> list[FormField]:
    values = section.model_dump()
    return [
        _field(f"{prefix}.{name}", info, values[name])
        for name, info in type(section).model_fields.items()
    ]


def _field(path: str, info: FieldInfo, value: object) -> FormField:
    choices = get_args(info.annotation) if get_origin(info.annotation) is Literal else ()
    simple_kinds: dict[object, str] = {bool: "switch", int: "integer", float: "number"}
    kind = "choice" if choices else simple_kinds.get(info.annotation, "pixels")
    headings = []
    if path.endswith("thresholds") and isinstance(value, tuple):
        kind, headings = "table", SCALE_LABELS[len(value[0])]
    extra = info.json_schema_extra if isinstance(info.json_schema_extra, dict) else {}
    return FormField(
        path=path,
        name=path.rpartition(".")[2],
        kind=kind,
        value=value,
        description=info.description or "",
        unit=str(extra.get("unit", "")),
        choices=choices,
        minimum=_bound(info, "ge"),
        maximum=_bound(info, "le"),
        headings=headings,
    )


def _bound(info: FieldInfo, name: str) -> float | None:
    return next((getattr(rule, name) for rule in info.metadata if hasattr(rule, name)), None)
