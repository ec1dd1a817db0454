"""What the routes of dumps, runs and their configuration share."""

from datetime import datetime
from typing import Annotated

from fastapi import Query
from pydantic import BaseModel, ConfigDict

Filename = Annotated[str, Query(min_length=1, max_length=200, description="Named in refusals")]


class Input(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Output(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class Stored(Output):
    id: int
    name: str
    content_hash: str
    created_at: datetime


class LibraryEntry(Stored):
    builtin: bool
