"""A user's pixel table and efficiency map, as CSV or FITS, listed by pixel or as a picture."""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

import numpy as np

from retrigger.arrays import Floats
from retrigger.errors import InputError
from retrigger.inputs.fits import Unit, is_fits, read_fits
from retrigger.inputs.tables import Column, Row, read_grid, read_table
from retrigger.inputs.text import decode_text, read_file
from retrigger.instrument.model import Instrument
from retrigger.parameters.model import ParameterSet

_USED = Column("used", aliases=("use", "enabled", "good", "active", "weight"), required=False)
_EXCLUDED = Column("excluded", aliases=("dead", "bad", "disabled", "flag"), required=False)
_STATUS = Column("status", aliases=("state",), required=False)
_EFFICIENCY = Column("efficiency", aliases=("eff", "relative_efficiency"))
_NUMBERS = re.compile(r'[\s"]*[-+.,]?\d[\d.eE+-]*("?[\s,;]+"?[\d.eE+-]+){3}')
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_pixel_table(
    path: Path, instrument: Instrument, label: str | None = None
) -> tuple[tuple[int, int], ...]:
    """The (row, column) of each pixel to exclude. `label` names the file in errors."""
    label = label or path.name
    content = _read(path, label, instrument, [_USED, _EXCLUDED, _STATUS])
    if isinstance(content, list):
        excluded = np.zeros(instrument.detector.shape, bool)
        for row in content:
            excluded[_position(row, instrument)] |= _is_excluded(row)
    elif np.isin(content, (0, 1)).all():
        excluded = content == 0
    else:
        remedy = "Write 1 for a pixel in use and 0 for an excluded one."
        raise InputError(label, "the picture holds values other than 0 and 1", remedy)
    present = instrument.detector.present
    if (count := np.count_nonzero(excluded & present)) > present.sum() / 2:
        cause = f"it would exclude {count:,} of the {present.sum():,} pixels"
        remedy = "List only the pixels to exclude; in a picture or a `used` column, 0 excludes."
        raise InputError(label, cause, remedy)
    return tuple((row, column) for row, column in np.argwhere(excluded & present).tolist())


def read_efficiency_map(path: Path, instrument: Instrument, label: str | None = None) -> Floats:
    """Each pixel's relative efficiency: 1 where a list is silent, 0 where an image is blank."""
    label = label or path.name
    content = _read(path, label, instrument, [_EFFICIENCY])
    if isinstance(content, list):
        if not content:
            raise InputError(label, "it lists no pixel", "Add rows below the headings.")
        efficiency = np.full(instrument.detector.shape, np.nan)
        for row in content:
            position, value = _position(row, instrument), row.number("efficiency")
            if not np.isnan(efficiency[position]) and efficiency[position] != value:
                raise row.error("efficiency", "contradicts an earlier line", "Keep one of them.")
            efficiency[position] = value
        efficiency[np.isnan(efficiency)] = 1.0
    else:
        efficiency = np.where(np.isnan(content), 0.0, content)
    remedy = "Give efficiencies relative to 1, not percentages or counts."
    for row_index, column_index in np.argwhere((efficiency < 0) | (efficiency > 10)):
        value = efficiency[row_index, column_index]
        cause = f"pixel ({row_index}, {column_index}) has efficiency {value:g}, outside 0 to 10"
        raise InputError(label, cause, remedy)
    if not 0.2 <= (median := np.median(efficiency[instrument.detector.present])) <= 2:
        raise InputError(label, f"the median efficiency is {median:g}", remedy)
    # So that a single-precision image and its CSV give the same parameter set.
    return efficiency.round(5)


def with_pixel_files(
    parameters: ParameterSet,
    instrument: Instrument,
    pixel_table: Path | None,
    efficiency_map: Path | None,
) -> ParameterSet:
    """The table adds to the pixels already excluded; the map replaces any earlier one."""
    changes: dict[str, object] = {}
    if pixel_table:
        changes["excluded"] = parameters.pixels.excluded + read_pixel_table(pixel_table, instrument)
    if efficiency_map:
        changes["efficiency"] = read_efficiency_map(efficiency_map, instrument).tolist()
    return parameters.replace(pixels=changes)


def _read(
    path: Path, label: str, instrument: Instrument, values: Sequence[Column]
) -> list[Row] | Floats:
    layout, shape = instrument.events, instrument.detector.shape
    columns = [
        Column("row", aliases=(layout.row_column.lower(),)),
        Column("column", aliases=("col", layout.column_column.lower())),
        *values,
    ]
    data = read_file(path)
    if is_fits(path):
        units = [unit for unit in read_fits(path, label) if unit.is_image or unit.is_table]
        if not units:
            raise InputError(label, "it holds no image or binary table", "Check the file.")
        pictures = [unit for unit in units if unit.is_image and unit.shape == shape]
        if len(pictures) > 1:
            raise InputError(label, "it holds several detector images", "Keep only one.")
        unit = (pictures or units)[0]
        if unit.is_table:
            return _fits_rows(unit, columns)
        picture = unit.image()
    else:
        lines = decode_text(data, label).split("\n")
        titles = list(takewhile(lambda line: not _NUMBERS.match(line), lines))
        if len(lines) - len(titles) < shape[0] or any(
            all(any(map(column.matches, re.findall(r"\w+", line))) for column in columns[:2])
            for line in titles
        ):
            return read_table(data, label, columns)
        untitled = "\n" * len(titles) + "\n".join(lines[len(titles) :])
        picture = np.array(read_grid(untitled.encode(), label))
    if picture.shape != shape:
        size = " x ".join(map(str, picture.shape))
        cause = f"it holds {size} numbers, but the detector has {shape[0]} rows of {shape[1]}"
        raise InputError(label, cause, "Give that shape, or a list headed `row,column`.")
    return picture


def _fits_rows(table: Unit, columns: Sequence[Column]) -> list[Row]:
    cells = {}
    for column in columns:
        names = [name for name in (column.name, *column.aliases) if name.upper() in table.columns]
        if names or column.required:
            cells[column.name] = table.column((names or [column.name])[0]).tolist()
    return [
        Row(table.label, line, dict(zip(cells, map(str, values), strict=True)), ".")
        for line, values in enumerate(zip(*cells.values(), strict=True), start=1)
    ]


def _position(row: Row, instrument: Instrument) -> tuple[int, int]:
    for name, size in zip(("row", "column"), instrument.detector.shape, strict=True):
        if not 0 <= row.integer(name) < size:
            raise row.error(name, "is off the detector", f"Count from 0 to {size - 1}.")
    return row.integer("row"), row.integer("column")


def _is_excluded(row: Row) -> bool:
    """With neither column, being listed is enough."""
    verdicts = [
        bool(_TRUTH[word] if (word := row.text(name).lower()) in _TRUTH else row.number(name))
        == excludes
        for name, excludes in (("used", False), ("excluded", True))
        if name in row.cells
    ]
    if not verdicts and "status" in row.cells:
        remedy = "Rename that column `used` or `excluded` and give it 0 or 1, or remove it."
        raise row.error("status", "does not say whether the pixel is to be used", remedy)
    return any(verdicts) or not verdicts
