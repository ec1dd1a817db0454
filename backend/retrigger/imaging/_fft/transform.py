"""WIDTH Fourier transforms at once, in place, on a panel that fits the first-level cache.

A panel has shape (length, 2, WIDTH). Scattering leaves the frequencies in a scrambled order and
gathering takes them in that order, so a correlation never has to sort them. Both are forward
transforms: one after the other they give length * x[-n].

A length is a power of 2 times a power of 5. These share no factor, so they are transformed one
after the other with no twiddles between them (Good's prime-factor algorithm). Within each, the
stages are Cooley and Tukey's. The plan works out every index, and the kernels only follow it.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Integers, Singles
from retrigger.compiled import njit
from retrigger.imaging._fft.lanes import WIDTH, load_complex, store, times_i

STRIDE = 2 * WIDTH
"""Floats from one element of a panel to the next."""

_CACHE_LINE_BYTES = 64
_COS_1, _COS_2 = math.cos(2 * math.pi / 5), math.cos(4 * math.pi / 5)
_SIN_1 = math.sin(2 * math.pi / 5)
_SIN_2_OVER_SIN_1 = math.sin(4 * math.pi / 5) / _SIN_1
_HALF_ROOT_2 = math.sqrt(0.5)


class Plan(NamedTuple):
    """The stages of a transform of one length, in the order in which scattering takes them."""

    radices: Integers
    places: NDArray[np.uint32]
    """(stages, length): the offset in the panel of each element, butterfly after butterfly."""
    twiddles: NDArray[np.complex64]
    """The factor by which each of those is turned."""
    unturned: Integers
    """How many elements of each stage are in butterflies whose twiddles are all 1. They lead."""
    frequency_places: Integers
    """The offset in the panel at which scattering leaves each frequency."""


@cache
def plan_for(min_length: int) -> Plan:
    """For the shortest length of at least `min_length` that is a product of 4s, 8s and 5s."""
    lengths = [(2**a, 5**b) for a in (0, *range(2, 13)) for b in range(6)]
    factors = min((pair for pair in lengths if math.prod(pair) >= min_length), key=math.prod)
    length = math.prod(factors)
    radices, places, turns, unturned = [], [], [], []
    frequency_places = np.zeros(length, dtype=np.int64)
    for size in factors:
        others = length // size
        # Each row is one transform of this size.
        lines = (size * np.arange(others)[:, None] + others * np.arange(size)) % length
        span = size
        for radix in _radices(size):
            span //= radix
            butterflies = lines.reshape(-1, radix, span).transpose(2, 0, 1)
            turn = np.outer(np.arange(span), np.arange(radix))[:, None] / (radix * span)
            radices.append(radix)
            places.append(butterflies.ravel() * STRIDE)
            turns.append(np.broadcast_to(turn, butterflies.shape).ravel())
            unturned.append(length // span)
        # A frequency's place follows from its remainders by the two factors.
        positions = np.argsort(_digit_reversal(_radices(size)))
        frequency_places += others * positions[np.arange(length) % size]

    return Plan(
        radices=np.array(radices),
        places=np.array(places, dtype=np.uint32),
        twiddles=np.exp(-2j * np.pi * np.array(turns)).astype(np.complex64),
        unturned=np.array(unturned),
        frequency_places=frequency_places % length * STRIDE,
    )


def _radices(size: int) -> list[int]:
    """Of a power of 5, or of a power of 2 other than 2 itself."""
    if size == 1:
        return []
    radix = 5 if size % 5 == 0 else 4 if size in (4, 16) else 8
    return [radix, *_radices(size // radix)]


def _digit_reversal(radices: list[int]) -> Integers:
    """The frequency that stages of these radices leave at each position."""
    frequencies = np.zeros(1, dtype=np.int64)
    for radix in reversed(radices):
        frequencies = (np.arange(radix)[:, None] + radix * frequencies).ravel()
    return frequencies


@njit(cache=True)
def new_panels(count: int) -> Singles:
    """So many elements, not yet filled. Vector loads are fastest when aligned on a cache line."""
    memory = np.empty(count * STRIDE + _CACHE_LINE_BYTES // 4, dtype=np.float32)
    start = -np.int64(memory.ctypes.data) % _CACHE_LINE_BYTES // 4
    return memory[start : start + count * STRIDE].reshape((count, 2, WIDTH))


# When a butterfly applies its twiddles. Each case is compiled apart, with no test left in it.
_NEVER, _ON_LOADING, _ON_STORING = range(3)


@njit(forceinline=True, _nrt=False)
def _take(stage: Any, first: int, member: int, turning: int) -> Any:
    """One member of the butterfly that starts at `first`. The first member's twiddle is 1."""
    panel, places, twiddles = stage
    index = np.uint64(first + member)  # unsigned, which spares the check for a negative one
    value = load_complex(panel, places[index])
    return value * twiddles[index] if turning == _ON_LOADING and member > 0 else value


@njit(forceinline=True, _nrt=False)
def _put(stage: Any, first: int, member: int, turning: int, value: Any) -> None:
    panel, places, twiddles = stage
    index = np.uint64(first + member)
    turned = value * twiddles[index] if turning == _ON_STORING and member > 0 else value
    store(panel, places[index], turned)


@njit(forceinline=True, _nrt=False)
def _four_points(a: Any, b: Any, c: Any, d: Any) -> Any:
    odd = times_i(b - d)
    return (a + c) + (b + d), (a - c) - odd, (a + c) - (b + d), (a - c) + odd


@njit(forceinline=True, _nrt=False)
def _four_members(stage: Any, first: int, member: int, step: int, turning: int) -> Any:
    """The transform of four members of a butterfly, `step` apart."""
    return _four_points(
        _take(stage, first, member, turning),
        _take(stage, first, member + step, turning),
        _take(stage, first, member + 2 * step, turning),
        _take(stage, first, member + 3 * step, turning),
    )


@njit(forceinline=True, _nrt=False)
def _butterfly_4(stage: Any, first: int, turning: int) -> None:
    result = _four_members(stage, first, 0, 1, turning)
    _put(stage, first, 0, turning, result[0])
    _put(stage, first, 1, turning, result[1])
    _put(stage, first, 2, turning, result[2])
    _put(stage, first, 3, turning, result[3])


@njit(forceinline=True, _nrt=False)
def _butterfly_8(stage: Any, first: int, turning: int) -> None:
    """Two transforms of four points, over the even members and over the odd ones."""
    even = _four_members(stage, first, 0, 2, turning)
    odd = _four_members(stage, first, 1, 2, turning)
    _put(stage, first, 0, turning, even[0] + odd[0])
    _put(stage, first, 4, turning, even[0] - odd[0])
    _put(stage, first, 2, turning, even[2] - times_i(odd[2]))
    _put(stage, first, 6, turning, even[2] + times_i(odd[2]))
    turned_1, turned_3 = odd[1] - times_i(odd[1]), odd[3] + times_i(odd[3])
    _put(stage, first, 1, turning, even[1] + turned_1 * _HALF_ROOT_2)
    _put(stage, first, 5, turning, even[1] + turned_1 * -_HALF_ROOT_2)
    _put(stage, first, 3, turning, even[3] + turned_3 * -_HALF_ROOT_2)
    _put(stage, first, 7, turning, even[3] + turned_3 * _HALF_ROOT_2)


@njit(forceinline=True, _nrt=False)
def _butterfly_5(stage: Any, first: int, turning: int) -> None:
    a = _take(stage, first, 0, turning)
    b, e = _take(stage, first, 1, turning), _take(stage, first, 4, turning)
    c, d = _take(stage, first, 2, turning), _take(stage, first, 3, turning)
    sum_1, sum_2, difference_1, difference_2 = b + e, c + d, b - e, c - d
    even_1 = a + sum_1 * _COS_1 + sum_2 * _COS_2
    even_2 = a + sum_1 * _COS_2 + sum_2 * _COS_1
    odd_1 = times_i(difference_1 + difference_2 * _SIN_2_OVER_SIN_1)
    odd_2 = times_i(difference_1 * _SIN_2_OVER_SIN_1 - difference_2)
    _put(stage, first, 0, turning, a + sum_1 + sum_2)
    _put(stage, first, 1, turning, even_1 + odd_1 * -_SIN_1)
    _put(stage, first, 2, turning, even_2 + odd_2 * -_SIN_1)
    _put(stage, first, 3, turning, even_2 + odd_2 * _SIN_1)
    _put(stage, first, 4, turning, even_1 + odd_1 * _SIN_1)


@njit(forceinline=True, _nrt=False)
def _butterflies(stage: Any, radix: int, start: int, stop: int, turning: int) -> None:
    if radix == 4:
        for first in range(start, stop, 4):
            _butterfly_4(stage, first, turning)
    elif radix == 5:
        for first in range(start, stop, 5):
            _butterfly_5(stage, first, turning)
    else:
        for first in range(start, stop, 8):
            _butterfly_8(stage, first, turning)


@njit(_nrt=False)
def transform(panel: Singles, plan: Plan, gathering: bool) -> None:
    """Scatter or gather. Gathering takes the same steps in the opposite order."""
    stages, length = plan.places.shape
    for step in range(stages):
        index = stages - 1 - step if gathering else step
        stage = panel, plan.places[index], plan.twiddles[index]
        radix, unturned = plan.radices[index], plan.unturned[index]
        _butterflies(stage, radix, np.int64(0), unturned, np.int64(_NEVER))
        if gathering:
            _butterflies(stage, radix, unturned, length, np.int64(_ON_LOADING))
        else:
            _butterflies(stage, radix, unturned, length, np.int64(_ON_STORING))
