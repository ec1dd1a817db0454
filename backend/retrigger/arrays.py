"""Names for the array types used throughout."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]
Records = NDArray[np.void]


@cache
def keep_freed_memory() -> None:
    """Spare a tenth of a search's time, which goes into taking memory from Linux again and again.

    glibc hands freed memory back once it exceeds twice the largest array freed so far, counting
    those of up to 32 MB. So this makes and drops one. It is never touched, and costs nothing.
    """
    np.empty(31 * 2**20, dtype=np.uint8)
