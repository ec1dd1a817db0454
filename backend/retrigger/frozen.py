"""The base of every description that is validated once, never changed and known by its content."""

import hashlib
import json
from typing import Self

from pydantic import BaseModel, ConfigDict


def hash_content(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @property
    def content_hash(self) -> str:
        """SHA-256 of the values, whatever file or spelling they came from."""
        return hash_content(self.model_dump(mode="json"))

    def replace(self, **changes: object) -> Self:
        """A validated copy. A dictionary given for a section changes only the fields it names."""
        values = self.model_dump()
        for name, change in changes.items():
            section = values.get(name)
            is_partial = isinstance(section, dict) and isinstance(change, dict)
            values[name] = section | change if is_partial else change  # type: ignore[operator]
        return self.model_validate(values)
