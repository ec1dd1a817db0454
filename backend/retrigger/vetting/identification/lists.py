"""A list of sources or of bursts, held as arrays. It has no bearing on any search."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from retrigger.arrays import Floats, Integers
from retrigger.instrument.sky import unit_vector


@dataclass(frozen=True, eq=False)
class IdentificationList:
    """Sources are in order of declination and bursts of time, so a look-up reads one stretch."""

    name: str
    order_key: Floats
    """The declination in degrees, or for bursts the time as an MJD in Terrestrial Time."""
    directions: Floats
    """NaN for a burst with no position."""
    error_arcmin: Floats
    """NaN where none is given."""
    duration_s: Floats
    """Empty in a list of sources."""
    labels: NDArray[np.uint8]
    """Each entry's name and kind in UTF-8, end to end. A million strings would take 100 MB."""
    label_starts: Integers

    @classmethod
    def build(
        cls,
        name: str,
        names: Sequence[str],
        kinds: Sequence[str],
        place_deg: tuple[ArrayLike, ArrayLike],
        error_arcmin: ArrayLike = np.nan,
        mjd_tt: ArrayLike | None = None,
        duration_s: ArrayLike = 0.0,
    ) -> Self:
        """With `mjd_tt` it is a list of bursts. `place_deg` is RA and Dec."""
        key = np.asarray(place_deg[1] if mjd_tt is None else mjd_tt, float)
        order = np.argsort(key, kind="stable")
        labels = [f"{names[row]}\0{kinds[row]}".encode() for row in order.tolist()]
        with np.errstate(invalid="ignore"):
            directions = unit_vector(*place_deg).reshape(-1, 3)
        durations_s = np.broadcast_to(np.nan_to_num(duration_s), key.shape)
        return cls(
            name,
            key[order],
            directions[order],
            np.broadcast_to(error_arcmin, key.shape)[order].astype(np.float32),
            np.empty(0) if mjd_tt is None else durations_s[order].astype(float),
            np.frombuffer(b"".join(labels), np.uint8),
            np.cumsum([0, *map(len, labels)]),
        )

    @classmethod
    def unpack(cls, name: str, content: bytes) -> Self:
        with np.load(io.BytesIO(content)) as arrays:
            return cls(name, **arrays)

    def pack(self) -> bytes:
        """Without the name. Equal lists give equal bytes."""
        file = io.BytesIO()
        np.savez(file, **{each.name: getattr(self, each.name) for each in fields(self)[1:]})
        return file.getvalue()

    def __len__(self) -> int:
        return len(self.order_key)

    @property
    def is_of_bursts(self) -> bool:
        return len(self.duration_s) > 0

    def between(self, low: float, high: float) -> slice:
        """The entries whose `order_key` lies in this range."""
        first = np.searchsorted(self.order_key, low)
        return slice(int(first), int(np.searchsorted(self.order_key, high, side="right")))

    def name_and_kind(self, entry: int) -> tuple[str, str]:
        start, stop = self.label_starts[entry : entry + 2]
        name, _, kind = self.labels[start:stop].tobytes().decode().partition("\0")
        return name, kind
