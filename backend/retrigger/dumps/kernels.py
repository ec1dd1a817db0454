"""The loops that touch every event.

While it is being sorted a photon is a time and a key, the pixel in the upper 16 bits and the
energy code in the lower. Ordering by both makes the result independent of the files' order.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

Times = NDArray[np.float64]
Keys = NDArray[np.uint32]

# Two copies of a row can differ by rounding when one file is in days; no clock ticks this fast.
SAME_TIME_SECONDS = 1e-6
LATEST_TIME_SECONDS = 1e10
_LOOK_BACK = 64

# The order of the tallies that `select_events` keeps.
DROP_REASONS = ("flagged", "invalid time", "outside the detector", "invalid energy")


@njit(cache=True, nogil=True)
def select_events(
    time: Times,
    row: Times,
    column: Times,
    energy_code: Times,
    flag: Times,
    shape: tuple[int, int],
    dropped: NDArray[np.int64],
) -> tuple[Times, Keys]:
    """The usable events. Each test is written so that NaN fails it."""
    kept_time = np.empty(len(time))
    kept_key = np.empty(len(time), np.uint32)
    kept = 0
    for index in range(len(time)):
        good = flag[index] == 0
        timed = abs(time[index]) < LATEST_TIME_SECONDS
        inside = (row[index] >= 0) & (row[index] < shape[0])
        inside &= (column[index] >= 0) & (column[index] < shape[1])
        measured = (energy_code[index] >= 0) & (energy_code[index] < np.inf)
        if timed & inside & measured:
            # A sixth of real rows are flagged, at random: write all and advance without a branch.
            pixel = np.int32(row[index]) * shape[1] + np.int32(column[index])
            kept_time[kept] = time[index]
            kept_key[kept] = (pixel << 16) | np.int32(min(energy_code[index], 65535.0))
            kept += good
        elif good:
            dropped[1 if not timed else 2 if not inside else 3] += 1
            dropped[0] -= 1
    dropped[0] += len(time) - kept
    return kept_time[:kept], kept_key[:kept]


@njit(cache=True, nogil=True)
def sort_nearly_sorted(time: Times, key: Keys) -> bool:
    """Insertion sort in place. Gives up, losing nothing, when the disorder is not local."""
    moves = 0
    for index in range(1, len(time)):
        own_time, own_key = time[index], key[index]
        if own_time > time[index - 1]:
            continue
        place = index
        while place > 0 and (
            time[place - 1] > own_time or (time[place - 1] == own_time and key[place - 1] > own_key)
        ):
            time[place], key[place] = time[place - 1], key[place - 1]
            place -= 1
        time[place], key[place] = own_time, own_key
        moves += index - place
        if moves > 8 * index + 1000:
            return False
    return True


@njit(cache=True, nogil=True)
def drop_repeats(time: Times, key: Keys) -> int:
    """Keep one of each set of sorted photons alike in time, pixel and energy. Returns how many."""
    kept = 0
    for index in range(len(time)):
        own_time, own_key = time[index], key[index]
        earlier, repeated = kept - 1, False
        while earlier >= max(0, kept - _LOOK_BACK) and own_time - time[earlier] < SAME_TIME_SECONDS:
            repeated |= key[earlier] == own_key
            earlier -= 1
        time[kept], key[kept] = own_time, own_key
        kept += not repeated
    return kept


@njit(cache=True, nogil=True)
def count_pixels(pixel: NDArray[np.uint16], counts: NDArray[np.int64]) -> None:
    for hit in pixel:
        if hit < len(counts):
            counts[hit] += 1
