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
    places: NDArray[np.int32]
    """(stages, length): the offset in the panel of each element, butterfly after butterfly."""
    turned: Integers
    """How many elements of each stage have a twiddle other than 1."""
    turned_places: NDArray[np.int32]
    """As `places`, with those elements first."""
    twiddles: NDArray[np.complex64]
    """The factor by which each of those is turned."""
    frequency_places: Integers
    """The offset in the panel at which scattering leaves each frequency."""


@cache
def plan_for(min_length: int) -> Plan:
    """For the shortest length of at least `min_length` that is a product of 4s, 8s and 5s."""
    lengths = [(2**a, 5**b) for a in (0, *range(2, 13)) for b in range(6)]
    factors = min((pair for pair in lengths if math.prod(pair) >= min_length), key=math.prod)
    length = math.prod(factors)
    radices, places, turns = [], [], []
    frequency_places = np.zeros(length, dtype=np.int64)
    for size in factors:
        others = length // size
        # Each row is one transform of this size.
        lines = (size * np.arange(others)[:, None] + others * np.arange(size)) % length
        span = size
        for radix in _radices(size):
            span //= radix
            butterflies = lines.reshape(-1, radix, span).swapaxes(1, 2)
            turn = np.outer(np.arange(span), np.arange(radix)) / (radix * span)
            radices.append(radix)
            places.append(butterflies.ravel() * STRIDE)
            turns.append(np.broadcast_to(turn, butterflies.shape).ravel())
        # A frequency's place follows from its remainders by the two factors.
        positions = np.argsort(_digit_reversal(_radices(size)))
        frequency_places += others * positions[np.arange(length) % size]

    turned_first = np.argsort(np.equal(turns, 0), axis=1, kind="stable")
    twiddles = np.exp(-2j * np.pi * np.take_along_axis(np.array(turns), turned_first, axis=1))
    return Plan(
        radices=np.array(radices),
        places=np.array(places, dtype=np.int32),
        turned=np.count_nonzero(turns, axis=1),
        turned_places=np.take_along_axis(np.array(places, dtype=np.int32), turned_first, axis=1),
        twiddles=twiddles.astype(np.complex64),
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


def new_panels(*shape: int) -> Singles:
    """Not yet filled, and aligned on a cache line, which vector loads need to run at full speed."""
    size = math.prod(shape) * STRIDE
    memory = np.empty(size + _CACHE_LINE_BYTES // 4, dtype=np.float32)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES // 4
    return memory[start : start + size].reshape(*shape, 2, WIDTH)


@njit(forceinline=True, _nrt=False)
def _four_places(places: Any, start: int) -> Any:
    """Unsigned indices spare the check for negative ones."""
    first, second = places[np.uint64(start)], places[np.uint64(start + 1)]
    return first, second, places[np.uint64(start + 2)], places[np.uint64(start + 3)]


@njit(forceinline=True, _nrt=False)
def _four_points(a: Any, b: Any, c: Any, d: Any) -> Any:
    odd = times_i(b - d)
    return (a + c) + (b + d), (a - c) - odd, (a + c) - (b + d), (a - c) + odd


@njit(forceinline=True, _nrt=False)
def _butterfly_4(panel: Singles, places: Any, start: int) -> None:
    a, b, c, d = _four_places(places, start)
    result = _four_points(
        load_complex(panel, a),
        load_complex(panel, b),
        load_complex(panel, c),
        load_complex(panel, d),
    )
    store(panel, a, result[0])
    store(panel, b, result[1])
    store(panel, c, result[2])
    store(panel, d, result[3])


@njit(forceinline=True, _nrt=False)
def _butterfly_8(panel: Singles, places: Any, start: int) -> None:
    """Two transforms of four points, over the even elements and over the odd ones."""
    a, b, c, d = _four_places(places, start)
    e, f, g, h = _four_places(places, start + 4)
    even = _four_points(
        load_complex(panel, a),
        load_complex(panel, c),
        load_complex(panel, e),
        load_complex(panel, g),
    )
    odd = _four_points(
        load_complex(panel, b),
        load_complex(panel, d),
        load_complex(panel, f),
        load_complex(panel, h),
    )
    store(panel, a, even[0] + odd[0])
    store(panel, e, even[0] - odd[0])
    store(panel, c, even[2] - times_i(odd[2]))
    store(panel, g, even[2] + times_i(odd[2]))
    turned_1, turned_3 = odd[1] - times_i(odd[1]), odd[3] + times_i(odd[3])
    store(panel, b, even[1] + turned_1 * _HALF_ROOT_2)
    store(panel, f, even[1] + turned_1 * -_HALF_ROOT_2)
    store(panel, d, even[3] + turned_3 * -_HALF_ROOT_2)
    store(panel, h, even[3] + turned_3 * _HALF_ROOT_2)


@njit(forceinline=True, _nrt=False)
def _butterfly_5(panel: Singles, places: Any, start: int) -> None:
    a, b, c, d = _four_places(places, start)
    e = places[np.uint64(start + 4)]
    first = load_complex(panel, a)
    sum_1 = load_complex(panel, b) + load_complex(panel, e)
    sum_2 = load_complex(panel, c) + load_complex(panel, d)
    difference_1 = load_complex(panel, b) - load_complex(panel, e)
    difference_2 = load_complex(panel, c) - load_complex(panel, d)
    even_1 = first + sum_1 * _COS_1 + sum_2 * _COS_2
    even_2 = first + sum_1 * _COS_2 + sum_2 * _COS_1
    odd_1 = times_i(difference_1 + difference_2 * _SIN_2_OVER_SIN_1)
    odd_2 = times_i(difference_1 * _SIN_2_OVER_SIN_1 - difference_2)
    store(panel, a, first + sum_1 + sum_2)
    store(panel, b, even_1 + odd_1 * -_SIN_1)
    store(panel, c, even_2 + odd_2 * -_SIN_1)
    store(panel, d, even_2 + odd_2 * _SIN_1)
    store(panel, e, even_1 + odd_1 * _SIN_1)


@njit(_nrt=False)
def _butterflies(panel: Singles, places: Any, radix: int) -> None:
    if radix == 4:
        for first in range(0, len(places), 4):
            _butterfly_4(panel, places, first)
    elif radix == 5:
        for first in range(0, len(places), 5):
            _butterfly_5(panel, places, first)
    else:
        for first in range(0, len(places), 8):
            _butterfly_8(panel, places, first)


@njit(_nrt=False)
def _turn(panel: Singles, places: Any, twiddles: Any) -> None:
    for index in range(len(places)):
        store(panel, places[index], load_complex(panel, places[index]) * twiddles[index])


@njit(_nrt=False)
def transform(panel: Singles, plan: Plan, gathering: bool) -> None:
    """Scatter or gather. Gathering takes the same steps in the opposite order."""
    stages = len(plan.radices)
    for step in range(stages):
        stage = stages - 1 - step if gathering else step
        if gathering:
            _turn(panel, plan.turned_places[stage, : plan.turned[stage]], plan.twiddles[stage])
        _butterflies(panel, plan.places[stage], plan.radices[stage])
        if not gathering:
            _turn(panel, plan.turned_places[stage, : plan.turned[stage]], plan.twiddles[stage])
