"""What was understood of a table, for its user to check."""

from pydantic import BaseModel, Field


class ColumnSummary(BaseModel):
    """One of a file's columns, and what was made of it."""

    heading: str
    used_as: str
    unit: str = Field(description="As the file declares it. Empty if it does not")
    reading: str = Field(description="Any conversion or assumption, in words")


class TableSummary(BaseModel):
    """What was understood of an uploaded table."""

    source: str
    format: str
    row_count: int
    columns: list[ColumnSummary]
    ignored: list[str] = Field(description="The headings of the columns that were not used")
    notes: list[str]
    first_rows: list[dict[str, str]] = Field(description="As they were read, after conversion")
