"""What a search returns: tables that depend on no threshold.

`pointing`, `strip` and `source` are indices into the observation's pointings, the parameter
set's strips and the catalogue. `scale` is n in 20.48 s x 2^n for the image trigger and k in
10 ms x 2^k for the count-rate trigger. `cycle` counts from the start of the pointing, and is
the last one that the window touches. The last window of a pointing ends with the pointing.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from retrigger.arrays import Records, Singles

IMAGE_TRIGGER, RATE_TRIGGER = 0, 1
TRIGGER_NAMES = ("image", "rate")
NO_SOURCE = -1

_WINDOW = [
    ("pointing", "i4"),
    ("cycle", "i4"),
    ("strip", "i2"),
    ("scale", "i2"),
    ("tstart", "f8"),
    ("tstop", "f8"),
]
_STATISTICS = [("snr_max", "f4"), ("snr_min", "f4"), ("snr_std", "f4"), ("searched_pixels", "i4")]

IMAGE = np.dtype([*_WINDOW, ("exposure_s", "f4"), *_STATISTICS])
"""One row for each image that the image trigger searched."""

EXCESS = np.dtype(
    [
        *_WINDOW,
        ("zone", "i2"),  # index into retrigger.trigger.rate_counts.ZONES
        ("counts", "f4"),
        ("background", "f4"),
        ("excess_snr", "f4"),
        ("imaged", "?"),  # False if skipped in a storm
        *_STATISTICS,  # of its image; NaN and 0 if none was searched
    ]
)
"""One row for each count-rate excess above the floor that no better one explains."""

PEAK = np.dtype(
    [
        *_WINDOW,
        ("trigger", "i2"),
        ("snr", "f4"),  # for a known source, the significance above its flare level
        ("snr_std", "f4"),  # of the image it was found in, brighter sources having been removed
        ("excess_snr", "f4"),  # NaN for the image trigger
        ("counts", "f4"),  # detected from the source
        ("sky_row", "f4"),
        ("sky_column", "f4"),
        ("ra_deg", "f8"),
        ("dec_deg", "f8"),
        ("r90_arcmin", "f4"),
        ("source", "i4"),  # NO_SOURCE unless a known source flared
    ]
)
"""One row for each point source above the floor, in an image of either trigger."""


@dataclass(frozen=True)
class Sky:
    """An S/N image, NaN where the sky is occulted or too little coded."""

    pointing: int
    cycle: int
    strip: int
    scale: int
    snr: Singles


@dataclass(frozen=True)
class Results:
    images: Records = field(default_factory=lambda: np.empty(0, IMAGE))
    peaks: Records = field(default_factory=lambda: np.empty(0, PEAK))
    excesses: Records = field(default_factory=lambda: np.empty(0, EXCESS))
    skies: tuple[Sky, ...] = ()
    """For each pointing and strip, the last image at the longest scale reached."""
    live_s: float = 0.0
    """Good time in cycles that had any sky to search."""
    hot_pixels: tuple[tuple[int, int], ...] = ()
    """(row, column) of each pixel that was left out of some image as hot."""

    @classmethod
    def join(cls, parts: Iterable["Results"]) -> Self:
        """All the parts, in an order that does not depend on how the work was split."""
        every = [Results(), *parts]
        return cls(
            in_order(np.concatenate([part.images for part in every])),
            in_order(np.concatenate([part.peaks for part in every])),
            in_order(np.concatenate([part.excesses for part in every])),
            tuple(sky for part in every for sky in part.skies),
            round(sum(part.live_s for part in every), 3),
            tuple(sorted({pixel for part in every for pixel in part.hot_pixels})),
        )


def in_order(records: Records) -> Records:
    """Sorted by window and, for peaks of one image, from the strongest down."""
    keys = [records[name] for name in ("scale", "strip", "tstart", "tstop")]
    if "trigger" in (records.dtype.names or ()):
        keys = [records["ra_deg"], -records["snr"], records["trigger"], *keys]
    return records[np.lexsort(keys)]
