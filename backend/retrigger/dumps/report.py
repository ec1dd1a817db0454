"""What a dump holds and what was dropped from it. Times are seconds on the dump's clock."""

from pydantic import Field

from retrigger.frozen import Frozen


class FileEntry(Frozen):
    name: str
    role: str = Field(description="events, good time, attitude, orbit, anomaly or other")
    rows: int = 0
    used: bool
    remark: str = ""


class ExposureCut(Frozen):
    cut: str
    seconds: float = Field(description="Left after this cut and those before it")


class PointingEntry(Frozen):
    start: float
    stop: float
    ra: float
    dec: float
    roll: float
    good_seconds: float


class Gap(Frozen):
    start: float
    stop: float
    cause: str


class NoisyPixel(Frozen):
    row: int
    column: int
    cycles: int = Field(description="How many cycles of 20.48 s it was hot in")
    peak_rate: float = Field(description="Counts per second in its worst cycle")


class QualityReport(Frozen):
    instrument: str
    origin: str
    start: float
    stop: float
    start_utc: str
    stop_utc: str
    files: tuple[FileEntry, ...]
    rows_read: int
    rows_dropped: dict[str, int]
    photons_kept: int
    photons_in_good_time: int
    exposure: tuple[ExposureCut, ...]
    good_seconds: float = Field(description="After every cut, the anomaly included")
    good_time: tuple[tuple[float, float], ...]
    anomaly: tuple[tuple[float, float], ...]
    pointings: tuple[PointingEntry, ...]
    gaps: tuple[Gap, ...]
    dead_pixels: tuple[tuple[int, int], ...] = Field(description="[row, column] from 0")
    noisy_pixels: tuple[NoisyPixel, ...]
    warnings: tuple[str, ...] = Field(description="What may change the results")
    notes: tuple[str, ...] = Field(description="How the files were read")


class LightCurve(Frozen):
    start: float
    bin_seconds: float
    rate: tuple[float | None, ...] = Field(description="Counts per second; null with no data")


class Overview(Frozen):
    light_curve: LightCurve
    detector_image: tuple[tuple[int, ...], ...] = Field(description="Counts, row by row")
