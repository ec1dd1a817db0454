"""WIDTH Fourier transforms at once, in place, on a panel that fits the first-level cache.

A panel has shape (length, 2, WIDTH). Scattering leaves the frequencies in a scrambled order and
gathering takes them in that order, so a correlation never has to sort them. Both are forward
transforms: one after the other they give length * x[-n].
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
_SIN_1, _SIN_2 = math.sin(2 * math.pi / 5), math.sin(4 * math.pi / 5)


class Plan(NamedTuple):
    """How a transform of one length is split into stages."""

    radices: Integers
    roots: NDArray[np.complex64]
    frequencies: Integers
    """The frequency that scattering leaves at each position."""


@cache
def plan_for(min_length: int) -> Plan:
    """For the shortest length of at least `min_length` that has no factors but 2 and 5."""
    length = min(n for a in range(12) for b in range(6) if (n := 2**a * 5**b) >= min_length)
    radices: list[int] = []
    for radix in (5, 2, 4):
        rest = length // math.prod(radices)
        while rest % radix == 0 and (radix != 2 or math.isqrt(rest) ** 2 != rest):
            radices.append(radix)
            rest //= radix
    frequencies = np.zeros(1, dtype=np.int64)
    for radix in reversed(radices):
        frequencies = (np.arange(radix)[:, None] + radix * frequencies).ravel()
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    return Plan(np.array(radices), roots, frequencies)


def new_panels(*shape: int) -> Singles:
    """Zeroed and aligned on a cache line, which vector loads need to run at full speed."""
    size = math.prod(shape) * STRIDE
    memory = np.zeros(size + _CACHE_LINE_BYTES // 4, dtype=np.float32)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES // 4
    return memory[start : start + size].reshape(*shape, 2, WIDTH)


@njit(forceinline=True)
def _get(panel: Singles, index: int, twiddle: complex, turn: bool) -> Any:
    value = load_complex(panel, index * STRIDE)
    return value * twiddle if turn else value


@njit(forceinline=True)
def _put(panel: Singles, index: int, value: Any, twiddle: complex, turn: bool) -> None:
    store(panel, index * STRIDE, value * twiddle if turn else value)


@njit(forceinline=True)
def _butterfly_2(panel: Singles, at: int, span: int, w: Any, before: bool, after: bool) -> None:
    a, b = _get(panel, at, w[0], False), _get(panel, at + span, w[0], before)
    _put(panel, at, a + b, w[0], False)
    _put(panel, at + span, a - b, w[0], after)


@njit(forceinline=True)
def _butterfly_4(panel: Singles, at: int, span: int, w: Any, before: bool, after: bool) -> None:
    a, b = _get(panel, at, w[0], False), _get(panel, at + span, w[0], before)
    c, d = _get(panel, at + 2 * span, w[1], before), _get(panel, at + 3 * span, w[2], before)
    odd = times_i(b - d)
    _put(panel, at, (a + c) + (b + d), w[0], False)
    _put(panel, at + span, (a - c) - odd, w[0], after)
    _put(panel, at + 2 * span, (a + c) - (b + d), w[1], after)
    _put(panel, at + 3 * span, (a - c) + odd, w[2], after)


@njit(forceinline=True)
def _butterfly_5(panel: Singles, at: int, span: int, w: Any, before: bool, after: bool) -> None:
    a, b = _get(panel, at, w[0], False), _get(panel, at + span, w[0], before)
    c, d = _get(panel, at + 2 * span, w[1], before), _get(panel, at + 3 * span, w[2], before)
    e = _get(panel, at + 4 * span, w[3], before)
    even_1 = a + (b + e) * _COS_1 + (c + d) * _COS_2
    even_2 = a + (b + e) * _COS_2 + (c + d) * _COS_1
    odd_1 = times_i((b - e) * _SIN_1 + (c - d) * _SIN_2)
    odd_2 = times_i((b - e) * _SIN_2 - (c - d) * _SIN_1)
    _put(panel, at, a + (b + e) + (c + d), w[0], False)
    _put(panel, at + span, even_1 - odd_1, w[0], after)
    _put(panel, at + 2 * span, even_2 - odd_2, w[1], after)
    _put(panel, at + 3 * span, even_2 + odd_2, w[2], after)
    _put(panel, at + 4 * span, even_1 + odd_1, w[3], after)


@njit(_nrt=False, error_model="numpy")
def _stage(panel: Singles, roots: Any, radix: int, span: int, gathering: bool) -> None:
    """One Cooley-Tukey stage, on elements `span` apart. Gathering turns before, not after."""
    length = len(roots)
    groups = length // (radix * span)
    for offset in range(span):
        before, after = gathering and offset > 0, not gathering and offset > 0
        turn = offset * groups
        if radix == 2:
            for group in range(groups):
                at = offset + group * 2 * span
                _butterfly_2(panel, at, span, (roots[turn],), before, after)
        elif radix == 4:
            three = roots[turn], roots[2 * turn], roots[3 * turn]
            for group in range(groups):
                at = offset + group * 4 * span
                _butterfly_4(panel, at, span, three, before, after)
        else:
            four = roots[turn], roots[2 * turn], roots[3 * turn], roots[4 * turn]
            for group in range(groups):
                at = offset + group * 5 * span
                _butterfly_5(panel, at, span, four, before, after)


@njit(_nrt=False, error_model="numpy")
def transform(panel: Singles, plan: Plan, gathering: bool) -> None:
    """Scatter or gather."""
    span = 1 if gathering else len(plan.roots)
    for stage in range(len(plan.radices)):
        radix = plan.radices[-1 - stage if gathering else stage]
        if not gathering:
            span //= radix
        _stage(panel, plan.roots, radix, span, gathering)
        if gathering:
            span *= radix
