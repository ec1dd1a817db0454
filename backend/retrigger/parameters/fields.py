"""Building blocks of the parameter model."""

from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from retrigger.frozen import Mark

STRIPS = 4
IMAGE_SCALES = 7
RATE_SCALES = 12
CYCLE_S = 20.48
RATE_BIN_S = 0.01

RETUNABLE = Mark("applied to stored peaks, so that a change needs no new run")


def parameter(default: object, description: str, unit: str = "", **bounds: Any) -> Any:
    return Field(
        default,
        description=description,
        json_schema_extra={"unit": unit},
        validate_default=True,
        **bounds,
    )


def _refuse_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_refuse_switch)]
Count = Annotated[int, BeforeValidator(_refuse_switch)]
Threshold = Annotated[Number, Field(ge=0, le=600)]


def _expand_table(scales: int, value: object) -> object:
    """One number stands for every strip and scale, and one row for every strip."""
    if not isinstance(value, list | tuple):
        return [[value] * scales] * STRIPS
    rows = value if any(isinstance(row, list | tuple) for row in value) else [value] * STRIPS
    if len(rows) != STRIPS or any(
        not isinstance(r, list | tuple) or len(r) != scales for r in rows
    ):
        raise ValueError(
            f"expected one number, one row of {scales} (a value per scale), "
            f"or {STRIPS} such rows (a row per strip)"
        )
    return rows


Table = tuple[tuple[Threshold, ...], ...]
ImageTable = Annotated[Table, BeforeValidator(partial(_expand_table, IMAGE_SCALES)), RETUNABLE]
RateTable = Annotated[Table, BeforeValidator(partial(_expand_table, RATE_SCALES)), RETUNABLE]
