"""Poisson counts at a few nanoseconds each: a simulated year needs ten billion.

A sum of Poisson variables is Poisson. Each mean is split into multiples of 1/8, drawn from
alias tables, and a remainder, drawn by inversion. Nothing is approximated beyond the 32 bits
of each draw. The generator (SplitMix64) is written out so that a stored run's images can be
recomputed under any later NumPy.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from retrigger.arrays import Singles
from retrigger.compiled import njit

Words = NDArray[np.uint32]

_STEPS = 8  # tables per unit of mean
_LAST_TABLE = 128 * _STEPS
_OUTCOMES = 256  # 11 standard deviations above the last table's mean
_SLOT = 1 << 24
_BATCH = 1024
_RARE = -1

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def draw_poisson(means: Singles, *key: int) -> Singles:
    """Counts for non-negative means. The same key always gives the same counts."""
    flat = np.ascontiguousarray(means, np.float32).ravel()
    if flat.size and not (flat.min() >= 0 and flat.max() < 1e7):
        raise ValueError("Poisson means must lie between 0 and ten million")
    state = np.random.SeedSequence([len(key), *key]).generate_state(1, np.uint64)[0]
    counts = np.empty_like(flat)
    _draw(flat, _tables(), state, counts)
    return counts.reshape(means.shape)


@cache
def _tables() -> Words:
    means, outcomes = np.arange(1, _LAST_TABLE + 1)[:, None] / _STEPS, np.arange(_OUTCOMES)
    log_factorials = np.array([math.lgamma(outcome + 1) for outcome in outcomes])
    chances = np.exp(outcomes * np.log(means) - means - log_factorials)
    chances = np.vstack([outcomes == 0, chances])
    weights = np.rint(chances * _SLOT * _OUTCOMES).astype(np.int64)
    weights[np.arange(len(weights)), weights.argmax(axis=1)] += _SLOT * _OUTCOMES - weights.sum(1)
    return _alias_tables(weights).ravel()


@njit(cache=True, nogil=True)
def _alias_tables(weights: NDArray[np.int64]) -> Words:
    """Walker's method. An entry is the slot's own weight (24 bits), then its alias (8 bits)."""
    tables = np.empty(weights.shape, np.uint32)
    for table in range(len(weights)):
        left = weights[table].copy()
        tables[table] = np.arange(_OUTCOMES)
        light = [slot for slot in range(_OUTCOMES) if left[slot] < _SLOT]
        heavy = [slot for slot in range(_OUTCOMES) if left[slot] > _SLOT]
        while light:
            slot, donor = light.pop(), heavy[-1]
            tables[table, slot] = left[slot] << 8 | donor
            left[donor] -= _SLOT - left[slot]
            if left[donor] <= _SLOT:
                heavy.pop()
                if left[donor] < _SLOT:
                    light.append(donor)
    return tables


@njit(cache=True, nogil=True, inline="always")
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * _MIX_1
    state = (state ^ (state >> np.uint64(27))) * _MIX_2
    return state ^ (state >> np.uint64(31))


@njit(cache=True, nogil=True, inline="always")
def _choose(entry: np.uint32, word: np.uint32) -> np.int32:
    """Own slot or alias, by arithmetic: a branch would be mispredicted half the time."""
    own, alias = np.int32(word & 255), np.int32(entry & 255)
    return alias + (own - alias) * ((word | 255) < (entry & 0xFFFFFF00))


@njit(cache=True, nogil=True)
def _draw(means: Singles, tables: Words, state: np.uint64, counts: Singles) -> None:
    """In passes over short batches, so that the compiler vectorises all but the look-ups."""
    words, entries = np.empty(_BATCH, np.uint32), np.empty(_BATCH, np.uint32)
    extras = np.empty(_BATCH, np.int32)
    for start in range(0, len(means), _BATCH):
        batch, out = means[start : start + _BATCH], counts[start : start + _BATCH]
        first = state + np.uint64(start) * _GOLDEN
        for n in range(len(batch)):
            bits = _mix(first + np.uint64(n) * _GOLDEN)
            table = np.int32(batch[n] * np.float32(_STEPS))
            rest = batch[n] - table * (1 / _STEPS)
            uniform = np.uint32(bits >> np.uint64(32)) * 2.0**-32
            # Truncated series bound the chances of none and of one from the safe side.
            none = uniform < 1 - rest * (1 - rest * (1 / 2 - rest * (1 / 6)))
            one = (uniform > 1 - rest * (1 - rest / 2)) & (uniform < 1 - rest * rest / 2)
            extras[n] = np.int32(one) if (none | one) & (table <= _LAST_TABLE) else _RARE
            words[n] = np.uint32(bits)
            entries[n] = np.minimum(table, _LAST_TABLE) * _OUTCOMES + np.int32(
                bits & np.uint64(255)
            )
        for n in range(len(batch)):
            entries[n] = tables[entries[n]]
        for n in range(len(batch)):
            out[n] = np.int32(_choose(entries[n], words[n]) + extras[n])
        for n in range(len(batch)):
            if extras[n] == _RARE:
                bits = _mix(first + np.uint64(n) * _GOLDEN)
                out[n] = _draw_one(np.float64(batch[n]), tables, bits)


@njit(cache=True, nogil=True)
def _draw_one(mean: float, tables: Words, bits: np.uint64) -> int:
    """The whole method. `_draw` reaches the same count by a short cut."""
    table = int(mean * _STEPS)
    rest = mean - table / _STEPS
    uniform = np.uint32(bits >> np.uint64(32)) * 2.0**-32
    chance, count = math.exp(-rest), 0
    while uniform >= chance and count < 16:
        uniform -= chance
        count += 1
        chance *= rest / count
    while table > 0:
        word = np.uint32(bits)
        count += _choose(tables[np.minimum(table, _LAST_TABLE) * _OUTCOMES + (word & 255)], word)
        table -= _LAST_TABLE
        bits = _mix(bits + _GOLDEN)
    return count
