"""The base of every description that is validated once, never changed and known by its content.

Stored hashes find parameter sets again, reuse runs and bind approvals, so they must outlive the
release that computed them. A field that joins a released model is therefore marked:

    slew_thresholds: Annotated[ImageTable, ADDED] = parameter(10, "...")

At its default such a field is left out of the hash, so that default must mean "as before" and
can never change. tests/release fails when the mark is forgotten.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, TypeAdapter


@dataclass(frozen=True)
class Mark:
    """A note on a field, put in its `Annotated` type. Validation ignores it."""

    name: str


ADDED = Mark("added since the model was first released")


def hash_content(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Frozen(BaseModel):
    """An immutable description that refuses unknown names, NaN and infinity."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @property
    def content_hash(self) -> str:
        """SHA-256 of the values, whatever file, spelling or release they came from."""
        return hash_content(self.hashed_content())

    def hashed_content(self, without: Mark | None = None) -> dict[str, Any]:
        """The values as JSON data, less `ADDED` fields at their default and any marked `without`.

        Whatever goes into a hash comes from here, and never from `model_dump`.
        """
        content = self.model_dump(mode="json")
        _prune(self, content, without)
        return content

    def replace(self, **changes: object) -> Self:
        """A validated copy. A dictionary given for a section changes only the fields it names."""
        values = self.model_dump()
        for name, change in changes.items():
            section = values.get(name)
            is_partial = isinstance(section, dict) and isinstance(change, dict)
            values[name] = section | change if is_partial else change  # type: ignore[operator]
        return self.model_validate(values)


def _prune(value: object, content: Any, without: Mark | None) -> None:
    """Remove from `content`, the JSON form of `value`, what no hash covers, at every depth."""
    if isinstance(value, BaseModel):
        for name, field in type(value).model_fields.items():
            if name not in content:
                continue
            if without is not None and without in field.metadata:
                del content[name]
                continue
            _prune(getattr(value, name), content[name], without)
            if ADDED in field.metadata and content[name] == _default(type(value), name, without):
                del content[name]
    elif isinstance(value, Mapping):
        _prune(list(value.values()), list(content.values()), without)
    elif isinstance(value, Sequence) and isinstance(content, list):
        for item, item_content in zip(value, content, strict=True):
            if isinstance(item_content, dict | list):
                _prune(item, item_content, without)


@cache
def _default(model: type[BaseModel], name: str, without: Mark | None) -> object:
    """A field's default as it is hashed: validated first, since one number may fill a table."""
    field = model.model_fields[name]
    annotation: Any = Annotated[field.annotation, *field.metadata]
    adapter = TypeAdapter(annotation)
    default = adapter.validate_python(field.get_default(call_default_factory=True))
    content = adapter.dump_python(default, mode="json")
    _prune(default, content, without)
    return content
