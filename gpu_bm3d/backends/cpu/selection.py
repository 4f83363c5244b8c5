"""Pick the smallest keys of a search window, with almost no branches.

The minima of a few dozen *pools* of keys are kept as the keys are made. The K-th smallest of those
bounds the K-th smallest key, and little more than K keys pass that bound. Only they are sorted.

Few stores go to an address that depends on a key. Many virtual machines make every later load wait for one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .scratch import aligned
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, Variable, loop, maximum, minimum, where

ROWS = 4  # rows of candidates that are measured together, to reuse their loads
RANKED = 16  # keys that are ranked at a time
BUNDLE = ROWS * WIDE  # keys in a vector from each of `ROWS` rows
MARKS = 64  # vectors of keys that one index can mark, with a bit for each
WORST = np.iinfo(np.int32).max

# For each pattern of eight lanes, the order that moves the set ones to the front.
_COMPRESS = np.argsort(1 - (np.arange(256)[:, None] >> np.arange(LANES) & 1), kind="stable").astype(np.int32)


class Selector(NamedTuple):
    """The space in which one thread picks groups. Traced functions see its arrays as `Memory`."""

    size: int  # of the window, in keys: a multiple of `BUNDLE`
    pool_count: int
    group: int
    power_of_two: int
    keys: np.ndarray
    pools: np.ndarray
    below: np.ndarray  # for each vector of keys, the lanes that pass the bound. Zeros follow, up to whole `MARKS`
    passed: np.ndarray
    ranks: np.ndarray
    ranked: np.ndarray
    compress: np.ndarray

    @classmethod
    def of(cls, size: int, group: int, power_of_two: bool, windows: int = 1) -> Selector:
        """Make one for so many `windows` at a time, of `size` keys."""
        count = max(RANKED, 2 << (group - 1).bit_length())
        passed, ranks, ranked = aligned(3 * (max(size, count) + 2 * RANKED), np.int32).reshape(3, -1)
        keys, pools = aligned(windows * size, np.int32), aligned(windows * (count + RANKED), np.int32)
        pools[:] = WORST
        below = np.zeros(size // WIDE + MARKS, np.int16)
        return cls(size, count, group, int(power_of_two), keys, pools, below, passed, ranks, ranked, _COMPRESS)


def for_window(s: Traced, window: Value) -> Traced:
    """Return the selector of one of several windows."""
    return type(s)(**vars(s) | {"keys": s.keys + window * s.size, "pools": s.pools + window * (s.pool_count + RANKED)})


def pool(s: Traced, key: Value, place: Value) -> None:
    """Keep the minima of a vector of keys, in the pools that a `place` chooses."""
    pools = s.pools.by(key.lanes) + (place & (s.pool_count - 1))
    pools[0] = minimum(pools[0], key)


def offer(s: Traced, key: Value, slot: Value) -> None:
    """Store a vector of keys, and pool them."""
    s.keys[slot] = key
    pool(s, key, slot)


def _rank(s: Traced, keys: Memory, count: Value) -> None:
    """Count the keys below each into `ranks`."""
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


def _bound(s: Traced) -> Value:
    """Return the largest of the pools' minima that would be in a group of them."""
    _rank(s, s.pools, s.pool_count)
    largest = Variable(s.group.splat(WIDE).like(-1 - WORST))
    for i in loop(s.pool_count, WIDE):
        largest.value = where(s.ranks.wide[i] < s.group, maximum(largest.value, s.pools.wide[i]), largest.value)
    return largest.value.total(maximum)


def _keep_below(s: Traced, bound: Value) -> Value:
    """Copy the keys under `bound` to `passed`: first mark the few vectors that hold any, then compress those."""
    kept, limit = Variable(s.size.like(0)), bound.splat(WIDE)
    for first in loop(s.size, BUNDLE):
        for i in range(ROWS):
            s.below.put(first // WIDE + i, (s.keys.wide[first + i * WIDE] < limit).lane_mask())
    for start in loop(s.size // WIDE, MARKS):
        marks, below, keys = Variable(start.like(0)), s.below + start, s.keys.wide + start * WIDE
        for i in range(0, MARKS, 2 * WIDE):
            marks.value = marks.value | below.by(2 * WIDE)[i].differs(0).lane_mask() << i
        for _ in loop(marks.value.count_bits()):
            marked, marks.value = marks.value.trailing_zeros(), marks.value & (marks.value - 1)
            vector, lanes = keys[marked * WIDE], below.get(marked) & (1 << WIDE) - 1
            passed = vector.compressed(vector < limit) if HALVES > 1 else vector.permute(s.compress[lanes * LANES])
            s.passed[kept.value] = passed
            kept.value = kept.value + lanes.count_bits()
    return kept.value


def _sort_passed(s: Traced, count: Value) -> None:
    """Put the group's keys in order in `ranked`. They are distinct."""
    _rank(s, s.passed, count)
    for first in loop(s.group, WIDE):
        places = first.splat(WIDE) + list(range(WIDE))
        ranked = Variable(places)
        for j in loop(count):
            ranked.value = where(places.equals(s.ranks.get(j)), s.passed.get(j).splat(WIDE), ranked.value)
        s.ranked[first] = ranked.value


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
    kept = _keep_below(s, minimum(_bound(s), last) + 1)
    empty_pools(s)
    _sort_passed(s, kept)
    count = minimum(kept, s.group)
    return where(s.power_of_two < 1, count, maximum(count, 1).highest_bit() * minimum(count, 1))


def write_corners(s: Traced, count: Value, mask: Value | int, steps: Memory, corner: Value, corners: Memory) -> None:
    """Write the selected group. Its corners, the reference's and the `steps` by number are ``y + (x << 16)``."""
    for k in loop(s.group):
        corners.put(k, corner + steps.get(where(k < count, s.ranked.get(k) & mask, 0)))
