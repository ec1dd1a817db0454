"""A user's pixel table and efficiency map, listed by pixel in any table or as a picture."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from retrigger.arrays import Floats
from retrigger.errors import InputError
from retrigger.inputs.fits import FITS_MAGIC, read_fits
from retrigger.inputs.tables import Column, Row, Table, TableSummary, read_grid, read_table
from retrigger.inputs.tables.formats.choosing import declares_its_columns
from retrigger.inputs.tables.lines import Lines
from retrigger.inputs.text import decode_text, gunzip, read_file
from retrigger.instrument.model import Instrument
from retrigger.parameters.model import ParameterSet

_USED = Column("used", aliases=("use", "enabled", "good", "active", "weight"), required=False)
_EXCLUDED = Column("excluded", aliases=("dead", "bad", "disabled", "flag"), required=False)
_STATUS = Column("status", aliases=("state",), required=False)
_EFFICIENCY = Column("efficiency", aliases=("eff", "relative_efficiency"), unit="")
_MAX_TITLE_LINES = 200
_NUMBERS = re.compile(r'[\s"]*[-+.,]?\d[\d.eE+-]*("?[\s,;]+"?[\d.eE+-]+){3}')
_TRUTH = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_pixel_table(
    path: Path, instrument: Instrument, label: str | None = None
) -> tuple[tuple[int, int], ...]:
    """The (row, column) of each pixel to exclude. `label` names the file in errors."""
    return understand_pixel_table(path, instrument, label or path.name)[0]


def read_efficiency_map(path: Path, instrument: Instrument, label: str | None = None) -> Floats:
    """Each pixel's relative efficiency: 1 where a list is silent, 0 where an image is blank."""
    return understand_efficiency_map(path, instrument, label or path.name)[0]


def understand_pixel_table(
    path: Path, instrument: Instrument, label: str
) -> tuple[tuple[tuple[int, int], ...], TableSummary | None]:
    """`read_pixel_table`, and how the file was read unless it is a picture."""
    content = _read(path, label, instrument, [_USED, _EXCLUDED, _STATUS])
    if isinstance(content, Table):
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
    pixels = tuple((row, column) for row, column in np.argwhere(excluded & present).tolist())
    return pixels, content.summary() if isinstance(content, Table) else None


def understand_efficiency_map(
    path: Path, instrument: Instrument, label: str
) -> tuple[Floats, TableSummary | None]:
    """`read_efficiency_map`, and how the file was read unless it is a picture."""
    content = _read(path, label, instrument, [_EFFICIENCY])
    if isinstance(content, Table):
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
    return efficiency.round(5), content.summary() if isinstance(content, Table) else None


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
) -> Table | Floats:
    layout, shape = instrument.events, instrument.detector.shape
    columns = [
        Column("row", aliases=(layout.row_column.lower(),)),
        Column("column", aliases=("col", layout.column_column.lower())),
        *values,
    ]
    data = gunzip(read_file(path), label)
    if data.startswith(FITS_MAGIC):
        picture = _fits_picture(path, label, shape)
    else:
        picture = _text_picture(decode_text(data, label), label, shape, columns[:2])
    if picture is None:
        return read_table(data, label, columns)
    if picture.shape != shape:
        size = " x ".join(map(str, picture.shape))
        cause = f"it holds {size} numbers, but the detector has {shape[0]} rows of {shape[1]}"
        raise InputError(label, cause, "Give that shape, or a list headed `row,column`.")
    return picture


def _fits_picture(path: Path, label: str, shape: tuple[int, int]) -> Floats | None:
    """None if the file holds a table instead."""
    units = [unit for unit in read_fits(path, label) if unit.data_bytes or unit.kind != "IMAGE"]
    if not units:
        raise InputError(label, "it holds no image or table", "Check the file.")
    pictures = [unit for unit in units if unit.is_image and unit.shape == shape]
    if len(pictures) > 1:
        raise InputError(label, "it holds several detector images", "Keep only one.")
    unit = (pictures or units)[0]
    return unit.image() if unit.is_image else None


def _text_picture(
    text: str, label: str, shape: tuple[int, int], coordinates: Sequence[Column]
) -> Floats | None:
    """Rows of numbers below any titles. None if the text is a table instead."""
    if declares_its_columns(text, label):
        return None
    lines = list(islice(Lines(text, label, keep_comments=True), _MAX_TITLE_LINES + shape[0]))
    titles = list(takewhile(lambda line: not _NUMBERS.match(line[1]), lines))
    if len(lines) - len(titles) < shape[0]:
        return None
    for _, title in titles:
        words = set(re.findall(r"\w+", title[:2000]))
        if all(any(map(column.matches, words)) for column in coordinates):
            return None
    skipped = titles[-1][0] if titles else 0
    untitled = "\n" * skipped + text.split("\n", skipped)[-1]  # so that lines keep their numbers
    return np.array(read_grid(untitled.encode(), label))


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
        if name in row.headings
    ]
    if not verdicts and "status" in row.headings:
        remedy = "Rename that column `used` or `excluded` and give it 0 or 1, or remove it."
        raise row.error("status", "does not say whether the pixel is to be used", remedy)
    return any(verdicts) or not verdicts
