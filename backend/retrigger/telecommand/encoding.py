"""How one value becomes big-endian bytes."""

import math
import struct
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from retrigger.frozen import Frozen
from retrigger.telecommand.leaves import Value

Unsigned = Literal["uint8", "uint16", "uint32"]
RawType = Unsigned | Literal["bool", "int8", "int16", "int32", "float32", "float64"]

_FORMATS = {"bool": "B", "uint8": "B", "uint16": "H", "uint32": "I", "float32": "f"}
_FORMATS |= {"int8": "b", "int16": "h", "int32": "i", "float64": "d"}


def size_of(raw_type: RawType) -> int:
    return struct.calcsize(">" + _FORMATS[raw_type])


def largest(raw_type: Unsigned) -> int:
    return 256 ** size_of(raw_type) - 1


class Encoding(Frozen):
    """value = raw x scale. Methods raise a ValueError that completes "the parameter ..."."""

    type: RawType
    scale: float = Field(1, ge=1e-12, le=1e12)
    unit: str = ""
    range: tuple[float, float] | None = None
    choices: dict[str, int] | None = None
    absent: float | None = Field(None, description="The raw number that stands for no value")

    @model_validator(mode="after")
    def _check_capacity(self) -> Self:
        if self.is_numeric == (self.range is None):
            raise ValueError("a number needs a range, and a switch or a choice takes none")
        if self.is_float and self.scale != 1:
            raise ValueError("a float takes no scale")
        if self.range and self.range[0] > self.range[1]:
            raise ValueError("the range must be [lowest, highest]")
        codes = list((self.choices or {}).values())
        if len(set(codes)) < len(codes):
            raise ValueError("two choices have the same code")
        absent = [] if self.absent is None else [self.absent]
        if absent and self.range and self.range[0] <= absent[0] * self.scale <= self.range[1]:
            raise ValueError("`absent` must lie outside the range")
        try:
            for raw in (*codes, *absent, *map(self._to_raw, self.range or ())):
                self._pack_raw(raw)
        except (struct.error, OverflowError):
            raise ValueError(f"its values do not fit a {self.type} at this scale") from None
        return self

    @property
    def is_numeric(self) -> bool:
        return self.type != "bool" and self.choices is None

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def size_bytes(self) -> int:
        return size_of(self.type)

    def round(self, value: Value) -> Value:
        """The nearest value that the encoding carries. The range is left to `pack`."""
        if not self.is_numeric or not isinstance(value, int | float):
            return value
        return self._from_raw(self._to_raw(value))

    def pack(self, value: Value) -> bytes:
        if value is None:
            if self.absent is None:
                raise ValueError("has no value, which the dictionary cannot express")
            return self._pack_raw(self.absent)
        if self.choices is not None:
            if value not in self.choices:
                raise ValueError(f"is {value!r}, not one of {', '.join(self.choices)}")
            return self._pack_raw(self.choices[str(value)])
        self._check_range(float(value))
        return self._pack_raw(self._to_raw(float(value)))

    def unpack(self, data: bytes, is_checked: bool = True) -> Value:
        return self.value_of(self.raw_of(data), is_checked)

    def raw_of(self, data: bytes) -> float:
        return struct.unpack(">" + _FORMATS[self.type], data)[0]

    def value_of(self, raw: float, is_checked: bool = True) -> Value:
        """Unchecked, a number may be out of range, and an unknown code is given in words."""
        if raw == self.absent:
            return None
        if self.is_numeric:
            value = self._from_raw(raw)
            if is_checked:
                self._check_range(value)
            return value
        meanings: dict[float, Value] = {0: False, 1: True}
        if self.choices is not None:
            meanings = {code: name for name, code in self.choices.items()}
        if raw not in meanings and is_checked:
            raise ValueError(f"has the code {raw}, which the dictionary does not define")
        return meanings.get(raw, f"the undefined code {raw}")

    def _check_range(self, value: float) -> None:
        if self.range and not self.range[0] <= value <= self.range[1]:
            limits = f"{self.range[0]:.10g} to {self.range[1]:.10g} {self.unit}".strip()
            raise ValueError(f"is {value:.10g}, outside the dictionary's range of {limits}")

    def _to_raw(self, value: float) -> float:
        if self.is_float:
            return value
        # In decimal, so that 683 steps of 0.01 are the 6.83 that was typed.
        steps = Decimal(repr(value)) / Decimal(repr(self.scale))
        return int(steps.to_integral_value(ROUND_HALF_UP))

    def _from_raw(self, raw: float) -> float:
        if self.type == "float32" and math.isfinite(raw) and abs(raw) < 3e38:
            raw = float(str(np.float32(raw)))  # the shortest decimal with the same four bytes
        if self.is_float:
            return raw + 0.0  # one zero, not two
        return float(Decimal(raw) * Decimal(repr(self.scale)))

    def _pack_raw(self, raw: float) -> bytes:
        return struct.pack(">" + _FORMATS[self.type], raw if self.is_float else int(raw))


@dataclass(frozen=True)
class Text:
    """A name in UTF-8, padded with zero bytes. Its methods mirror those of `Encoding`."""

    size_bytes: int

    def pack(self, value: str) -> bytes:
        if not value.isprintable() or len(value.encode()) > self.size_bytes:
            raise ValueError(f"is unprintable or over {self.size_bytes} bytes")
        return value.encode().ljust(self.size_bytes, b"\0")

    def unpack(self, data: bytes, is_checked: bool = True) -> str:
        raw = data.rstrip(b"\0")
        text = raw.decode(errors="replace")
        if is_checked and (text.encode() != raw or not text.isprintable()):
            raise ValueError(f"is {raw!r}, which is not printable UTF-8")
        return text
