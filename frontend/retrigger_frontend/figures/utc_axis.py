"""Times for a UTC axis."""

from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike

UTC_AXIS = {"type": "date", "title": {"text": "UTC"}, "hoverformat": "%Y-%m-%d %H:%M:%S.%L"}


def utc_labels(origin: datetime, offsets_s: ArrayLike) -> list[str]:
    """As text, since Plotly would show numbers in the browser's time zone.

    A leap second after `origin` makes later labels a second late.
    """
    start = np.datetime64(origin.astimezone(UTC).replace(tzinfo=None), "ms")
    offsets = np.rint(np.asarray(offsets_s, float) * 1000).astype("timedelta64[ms]")
    return np.datetime_as_string(start + offsets).tolist()
