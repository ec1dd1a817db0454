"""An uploaded pixel table or efficiency map, as values for a parameter set."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal

from retrigger.calibration.pixel_tables import read_efficiency_map, read_pixel_table
from retrigger.instrument.model import Instrument
from retrigger.settings import get_settings

PixelField = Literal["excluded", "efficiency"]


def read_pixel_file(
    field: PixelField, content: bytes, filename: str, instrument: Instrument
) -> list[list[int]] | list[list[float]]:
    with TemporaryDirectory(prefix="pixels-", dir=get_settings().scratch_dir) as scratch:
        path = Path(scratch) / "received"
        path.write_bytes(content)
        if field == "excluded":
            return [list(pixel) for pixel in read_pixel_table(path, instrument, filename)]
        return read_efficiency_map(path, instrument, filename).tolist()
