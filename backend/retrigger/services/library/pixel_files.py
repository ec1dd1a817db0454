"""An uploaded pixel table or efficiency map, as values for a parameter set."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from retrigger.calibration.pixel_tables import understand_efficiency_map, understand_pixel_table
from retrigger.inputs.tables import TableSummary
from retrigger.instrument.model import Instrument
from retrigger.settings import get_settings

PixelField = Literal["excluded", "efficiency"]


def read_pixel_file(
    field: PixelField, content: bytes, filename: str, instrument: Instrument
) -> tuple[list[list[int]] | list[list[float]], TableSummary | None]:
    """The values, and how the file was read unless it is a picture."""
    with TemporaryDirectory(prefix="pixels-", dir=get_settings().scratch_dir) as scratch:
        path = Path(scratch) / "received"
        path.write_bytes(content)
        if field == "excluded":
            pixels, understood = understand_pixel_table(path, instrument, filename)
            return [list(pixel) for pixel in pixels], understood
        efficiency, understood = understand_efficiency_map(path, instrument, filename)
        return efficiency.tolist(), understood
