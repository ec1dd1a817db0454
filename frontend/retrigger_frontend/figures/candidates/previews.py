"""The small pictures of the scanning list, drawn without Plotly so that fifty cost nothing."""

import base64
import struct
import zlib
from dataclasses import dataclass

import numpy as np
from plotly.colors import hex_to_rgb, sequential

from retrigger.arrays import Floats
from retrigger.vetting.examination import ExaminationSummary, Sketch

SKETCH_WIDTH, SKETCH_HEIGHT = 180, 56
_LEVELS = 64
_BLANK = (205, 211, 221)


@dataclass(frozen=True)
class SketchDrawing:
    """Coordinates in an SVG of `SKETCH_WIDTH` by `SKETCH_HEIGHT`."""

    line: str
    zero_y: float
    error_height: float
    window_x: float
    window_width: float
    span_s: float


def _palette() -> bytes:
    stops = np.array([hex_to_rgb(colour) for colour in sequential.Magma])
    at = np.linspace(0, len(stops) - 1, _LEVELS)
    colours = np.transpose([np.interp(at, range(len(stops)), channel) for channel in stops.T])
    return np.vstack([colours, _BLANK]).astype(np.uint8).tobytes()


_PALETTE = _palette()


def thumbnail_uri(snr: Floats) -> str:
    """A PNG whose colours run from S/N -1 to that of the central peak, row 0 at the bottom."""
    height, width = snr.shape
    top = np.fmax(snr[height // 2, width // 2], 5)
    levels = np.minimum(np.maximum(snr + 1, 0) / (top + 1), 1) * (_LEVELS - 1)
    lines = np.zeros((height, 1 + width), np.uint8)  # each begins with its filter type, 0
    lines[::-1, 1:] = np.fmin(levels, _LEVELS)  # which turns NaN into the blank colour
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),
        b"PLTE": _PALETTE,
        b"IDAT": zlib.compress(lines.tobytes(), level=0),
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in chunks.items()
    )
    return "data:image/png;base64," + base64.b64encode(png).decode()


def draw_sketch(sketch: Sketch, window_s: float) -> SketchDrawing:
    rates = [rate for rate in sketch.rate if rate is not None]
    low, high = min([*rates, -sketch.typical_error]), max([*rates, 3 * sketch.typical_error])
    per_rate, step = (SKETCH_HEIGHT - 4) / (high - low or 1), SKETCH_WIDTH / len(sketch.rate)
    zero_y = 2 + high * per_rate
    line, joined, across = [], False, f"h{step:.3f}"
    for index, rate in enumerate(sketch.rate):
        if rate is not None:
            start = "V" if joined else f"M{index * step:.1f} "
            line.append(f"{start}{round(zero_y - rate * per_rate)}{across}")
        joined = rate is not None
    per_second = step / sketch.bin_s
    return SketchDrawing(
        "".join(line),
        round(zero_y, 1),
        round(sketch.typical_error * per_rate, 1),
        round(-sketch.start_s * per_second, 1),
        round(max(window_s * per_second, 2), 1),
        sketch.bin_s * len(sketch.rate),
    )


def preview(examination: ExaminationSummary, window_s: float) -> dict[str, object]:
    sketch = examination.sketch
    return {
        "thumbnail": thumbnail_uri(examination.thumbnail),
        "sketch": sketch and draw_sketch(sketch, window_s),
        "cautions": examination.cautions,
    }
