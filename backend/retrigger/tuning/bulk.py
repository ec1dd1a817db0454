"""A run's ordinary images, added up so that tuning need not read them.

Nine images in ten hold no signal and lie below any tail that will be fitted. They enter a rate
only through these sums. `false_alerts.summarising` chooses them, and the others stay as rows.
"""

from dataclasses import dataclass

import numpy as np

from retrigger.arrays import Records
from retrigger.observation.intervals import Intervals

BY_CELL = np.dtype(
    [
        ("true_images", "i8"),  # through the true mask
        ("true_pixels", "f8"),
        ("highest", "f8"),  # maximum over standard deviation, through any mask
    ]
)
"""A row for each strip and scale of the image trigger."""

BY_SLICE = np.dtype(
    [("cell", "i4"), ("slice", "i4"), ("images", "i4"), ("pixels", "f8"), ("pixels_squared", "f8")]
)
"""A row for each cell and slice of time, through all masks."""

BY_STD = np.dtype([("cell", "i4"), ("std", "f4"), ("pixels", "f8")])
"""A row for each cell and step of the standard deviation, through all masks."""

STATISTICS = np.dtype([("snr_max", "f4"), ("snr_min", "f4"), ("snr_std", "f4")])
"""What the plots of one cell need of each image."""


@dataclass(frozen=True, eq=False)
class Bulk:
    """The sums over those images."""

    by_cell: Records
    by_slice: Records
    by_std: Records
    first_slice_s: float
    slice_s: float
    windows: Intervals
    """All of their windows together. Whatever happens outside leaves the sums as they are."""
    shortest_windows: Intervals
    """Those of the true mask's shortest scale, which tell the live time."""
