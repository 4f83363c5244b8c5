"""Pick the smallest keys of a search window, with almost no branches.

The minima of a few dozen *pools* of keys are kept as the keys are made. The K-th smallest of those
bounds the K-th smallest key, and little more than K keys pass that bound. Only they are sorted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .simd import LANES, WIDE, Memory, Traced, Value, Variable, loop, maximum, minimum, where

ROWS = 4  # rows of candidates that are measured together, to reuse their loads
RANKED = 32  # keys that are ranked at a time
WORST = np.iinfo(np.int32).max

# For each pattern of eight lanes, the order that moves the set ones to the front.
_COMPRESS = np.argsort(1 - (np.arange(256)[:, None] >> np.arange(LANES) & 1), kind="stable").astype(np.int32)


def aligned(size: int, dtype: type = np.float32) -> np.ndarray:
    """Allocate zeroed four-byte elements that start on a cache line."""
    raw: np.ndarray = np.zeros(size + 16, dtype)
    return raw[-raw.ctypes.data % 64 // 4 :][:size]


class Selector(NamedTuple):
    """The space in which one thread picks groups. Traced functions see its arrays as `Memory`."""

    size: int  # of the window, in keys: a multiple of `RANKED`
    pool_count: int
    group: int
    power_of_two: int
    keys: np.ndarray
    pools: np.ndarray
    passed: np.ndarray
    ranks: np.ndarray
    ranked: np.ndarray
    hits: np.ndarray
    compress: np.ndarray

    @classmethod
    def of(cls, size: int, group: int, power_of_two: bool, windows: int = 1) -> Selector:
        """Make one for so many `windows` at a time, of `size` keys."""
        count = max(RANKED, 2 << (group - 1).bit_length())
        passed, ranks, ranked, hits = aligned(4 * (max(size, count) + 2 * RANKED), np.int32).reshape(4, -1)
        keys, pools = aligned(windows * size, np.int32), aligned(windows * (count + RANKED), np.int32)
        pools[:] = WORST
        return cls(size, count, group, int(power_of_two), keys, pools, passed, ranks, ranked, hits, _COMPRESS)


def for_window(s: Traced, window: Value) -> Traced:
    """Return the selector of one of several windows."""
    return type(s)(**vars(s) | {"keys": s.keys + window * s.size, "pools": s.pools + window * (s.pool_count + RANKED)})


def offer(s: Traced, key: Value, slot: Value) -> None:
    """Store a vector of keys, and keep their pools' minima."""
    s.keys[slot] = key
    pool = Memory(s.pools.builder, s.pools.pointer, key.lanes) + (slot & (s.pool_count - 1))
    pool[0] = minimum(pool[0], key)


def _sort(s: Traced, keys: Memory, count: Value) -> None:
    """Sort distinct keys into `ranked`, by counting the keys below each."""
    keys = keys.wide
    for i in range(0, RANKED, WIDE):
        keys[count + i] = count.splat(WIDE).like(WORST)
    for first in loop(count, RANKED):
        mine = [keys[first + i] for i in range(0, RANKED, WIDE)]
        below = [Variable(key.like(0)) for key in mine]
        for j in loop(count):
            other = keys.get(j).splat(WIDE)
            for key, rank in zip(mine, below, strict=True):
                rank.value = rank.value - where(other < key, key.like(-1), 0)
        for i, rank in enumerate(below):
            s.ranks[first + i * WIDE] = rank.value
    for j in loop(count):
        s.ranked.put(s.ranks.get(j), keys.get(j))


def _keep_below(s: Traced, bound: Value) -> Value:
    """Copy the keys under `bound` to `passed`: first list the few vectors that hold any, then compress those."""
    found, kept = Variable(s.size.like(0)), Variable(s.size.like(0))
    for first in loop(s.size, RANKED):
        for i in range(0, RANKED, WIDE):
            s.hits.put(found.value, first + i)
            found.value = found.value + minimum((s.keys.wide[first + i] < bound).lane_mask(), 1)
    for hit in loop(found.value):
        for half in range(0, WIDE, LANES):
            vector = (s.keys + half)[s.hits.get(hit)]
            lanes = (vector < bound).lane_mask()
            s.passed[kept.value] = vector.permute(s.compress[lanes * LANES])
            kept.value = kept.value + lanes.count_bits()
    return kept.value


def empty_pools(s: Traced) -> None:
    """Forget the keys offered so far."""
    for i in loop(s.pool_count, WIDE):
        s.pools[i] = i.splat(WIDE).like(WORST)


def turn_pools(s: Traced) -> None:
    """Move each pool to another lane. Good keys that keep coming in one lane would otherwise share a pool."""
    for i in loop(s.pool_count, WIDE):
        s.pools[i] = s.pools.wide[i].shuffle([(lane + 3) % WIDE for lane in range(WIDE)])


def select(s: Traced, last: Value) -> Value:
    """Sort the best keys offered, up to `last`, into `ranked`, and return how many make the group."""
    s.ranked.put(s.group - 1, last)  # stays if fewer pools than that hold a candidate
    _sort(s, s.pools, s.pool_count)
    empty_pools(s)
    kept = _keep_below(s, minimum(s.ranked.get(s.group - 1), last) + 1)
    _sort(s, s.passed, kept)
    count = minimum(kept, s.group)
    return where(s.power_of_two < 1, count, maximum(count, 1).highest_bit() * minimum(count, 1))


def write_corners(s: Traced, count: Value, mask: Value | int, steps: Memory, corner: Value, corners: Memory) -> None:
    """Write the selected group. Its corners, the reference's and the `steps` by number are ``y + (x << 16)``."""
    for k in loop(s.group):
        corners.put(k, corner + steps.get(where(k < count, s.ranked.get(k) & mask, 0)))
