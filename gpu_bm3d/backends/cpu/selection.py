"""Select the smallest keys of a search window, with almost no branches. This is `keys.select_nearest`.

As the keys are made, they are dealt into a few dozen *buckets*, each of which keeps only its minimum. For a group of
K, the K-th smallest of those minima bounds the K-th smallest key, and little more than K keys pass that bound.
Only they are sorted.

Few stores go to an address that depends on a key. Many virtual machines make every later load wait for one.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..search import WORST_KEY
from .scratch import aligned
from .simd import HAS_AVX512, LANES, WIDE, Memory, Traced, Value, Variable, loop, maximum, minimum, where

ROWS = 4  # rows of candidates that are measured together, to reuse their loads
BUNDLE = ROWS * WIDE  # keys in one vector from each of those rows
RANKED_AT_ONCE = 16  # keys
INDEX_BITS = 64  # so one index can mark so many vectors of keys
BUCKET_TURN = 3  # lanes by which `turn_buckets` moves them. It is odd, so a bucket visits every lane

# For each mask of eight lanes, the order that moves the set lanes to the front.
_LANE_IS_SET = (np.arange(1 << LANES)[:, None] >> np.arange(LANES)) & 1
_COMPRESSIONS = np.argsort(1 - _LANE_IS_SET, kind="stable").astype(np.int32)


class Selector(NamedTuple):
    """The scratch space in which one thread selects groups."""

    key_count: int  # in a padded search window: a multiple of `BUNDLE`
    bucket_count: int  # a power of two, and at least twice the group
    group: int
    power_of_two: int  # 1 or 0, as in `Search`
    keys: np.ndarray
    buckets: np.ndarray
    passing_lanes: np.ndarray  # for each vector of keys, a mask of those that pass the bound. Zeros follow
    passed: np.ndarray  # the keys that pass, in no order
    ranks: np.ndarray  # of the buckets, and then of the keys that passed
    nearest: np.ndarray  # the group's keys, in order
    compressions: np.ndarray

    @classmethod
    def allocate(cls, key_count: int, group: int, power_of_two: bool, windows: int = 1) -> Selector:
        """Make room for the keys of so many `windows` at a time."""
        bucket_count = max(RANKED_AT_ONCE, 2 << (group - 1).bit_length())
        buckets = aligned(windows * (bucket_count + RANKED_AT_ONCE), np.int32)
        buckets[:] = WORST_KEY
        list_length = max(key_count, bucket_count) + 2 * RANKED_AT_ONCE
        passed, ranks, nearest = aligned(3 * list_length, np.int32).reshape(3, -1)
        return cls(
            key_count=key_count,
            bucket_count=bucket_count,
            group=group,
            power_of_two=int(power_of_two),
            keys=aligned(windows * key_count, np.int32),
            buckets=buckets,
            passing_lanes=np.zeros(key_count // WIDE + INDEX_BITS, np.int16),
            passed=passed,
            ranks=ranks,
            nearest=nearest,
            compressions=_COMPRESSIONS,
        )


def aligned_copy(table: np.ndarray) -> np.ndarray:
    """Flatten a table that has an entry for each key, once its axes are in the order in which keys are made."""
    flat = aligned(table.size, table.dtype.type)
    flat[:] = table.ravel()
    return flat


# The rest runs in kernels.


def for_window(selector: Traced[Selector], window: Value) -> Traced[Selector]:
    """Return the selector of one of several windows."""
    own: Traced[Selector] = Traced(**vars(selector))
    own.keys = selector.keys + window * selector.key_count
    own.buckets = selector.buckets + window * (selector.bucket_count + RANKED_AT_ONCE)
    return own


def float_keys(distances: Value, numbers: Value, number_mask: Value) -> Value:
    """Put the candidates' numbers in the low bits of their distances."""
    return (distances.bits() & ~number_mask) | numbers


def offer(selector: Traced[Selector], keys: Value, slot: Value) -> None:
    """Store a vector of keys at a `slot` of the window, and deal them into buckets."""
    selector.keys[slot] = keys
    add_to_buckets(selector, keys, slot)


def add_to_buckets(selector: Traced[Selector], keys: Value, slot: Value) -> None:
    """Deal a vector of keys into the buckets that a `slot` chooses."""
    buckets = selector.buckets.by(keys.lanes) + (slot & (selector.bucket_count - 1))
    buckets[0] = minimum(buckets[0], keys)


def empty_buckets(selector: Traced[Selector]) -> None:
    """Forget the keys that were offered."""
    for i in loop(selector.bucket_count, WIDE):
        selector.buckets[i] = i.splat(WIDE).like(WORST_KEY)


def turn_buckets(selector: Traced[Selector]) -> None:
    """Move each bucket to another lane. Good keys that keep coming in one lane would otherwise share a bucket."""
    turned = [(lane + BUCKET_TURN) % WIDE for lane in range(WIDE)]
    for i in loop(selector.bucket_count, WIDE):
        selector.buckets[i] = selector.buckets.wide[i].shuffle(turned)


def select_nearest(selector: Traced[Selector], limit: Value) -> Value:
    """Sort the best keys that were offered, up to `limit`, into `nearest`. Return how many make the group."""
    passed = _keep_below(selector, minimum(_bound(selector), limit) + 1)
    empty_buckets(selector)
    _sort_passed(selector, passed)
    count = minimum(passed, selector.group)
    rounded_down = maximum(count, 1).highest_bit() * minimum(count, 1)  # 0 stays 0
    return where(selector.power_of_two > 0, rounded_down, count)


def number_at(selector: Traced[Selector], k: Value, count: Value, number_mask: Value | int) -> Value:
    """Return the number of the group's k-th candidate. After `count` it is 0, which is the reference's."""
    return where(k < count, selector.nearest.get(k) & number_mask, 0)


def pack(y: Value, x: Value) -> Value:
    """Return a corner as the int32 that has the same bytes as its two int16."""
    return y + (x << 16)


def unpack(corner: Value) -> tuple[Value, Value]:
    """Undo `pack`, for a corner that is not negative."""
    return corner & 0xFFFF, corner >> 16


def write_corners(
    selector: Traced[Selector],
    count: Value,
    number_mask: Value | int,
    displacements: Memory,
    reference: Value,
    corners: Memory,
) -> None:
    """Write the selected group's `corners`. They, the `displacements` and the `reference` are all packed."""
    for k in loop(selector.group):
        corners.put(k, reference + displacements.get(number_at(selector, k, count, number_mask)))


def _rank(selector: Traced[Selector], keys: Memory, count: Value) -> None:
    """Set `ranks` to how many of the `keys` are below each."""
    keys = keys.wide
    vector_starts = range(0, RANKED_AT_ONCE, WIDE)
    for i in vector_starts:
        keys[count + i] = count.splat(WIDE).like(WORST_KEY)
    for first in loop(count, RANKED_AT_ONCE):
        vectors = [keys[first + i] for i in vector_starts]
        ranks = [Variable(vector.like(0)) for vector in vectors]
        for j in loop(count):
            other = keys.get(j).splat(WIDE)
            for vector, rank in zip(vectors, ranks, strict=True):
                rank.value -= where(other < vector, vector.like(-1), 0)  # a true comparison is already -1
        for i, rank in zip(vector_starts, ranks, strict=True):
            selector.ranks[first + i] = rank.value


def _bound(selector: Traced[Selector]) -> Value:
    """Return the K-th smallest of the buckets' minima."""
    _rank(selector, selector.buckets, selector.bucket_count)
    largest = Variable(selector.group.splat(WIDE).like(np.iinfo(np.int32).min))
    for i in loop(selector.bucket_count, WIDE):
        is_in_group = selector.ranks.wide[i] < selector.group
        largest.value = where(is_in_group, maximum(largest.value, selector.buckets.wide[i]), largest.value)
    return largest.value.reduce(maximum)


def _keep_below(selector: Traced[Selector], bound: Value) -> Value:
    """Copy the keys below `bound` to `passed`, and return how many there are."""
    count = Variable(bound.like(0))
    bound = bound.splat(WIDE)
    for first in loop(selector.key_count, BUNDLE):
        for i in range(ROWS):
            passes = selector.keys.wide[first + i * WIDE] < bound
            selector.passing_lanes.put(first // WIDE + i, passes.lane_mask())

    # Few vectors hold any. Mark each of those by a bit, and visit only them.
    for first in loop(selector.key_count // WIDE, INDEX_BITS):
        passing_lanes = selector.passing_lanes + first
        keys = selector.keys.wide + first * WIDE
        marks = Variable(first.like(0))
        for i in range(0, INDEX_BITS, 2 * WIDE):  # a register holds twice as many int16
            marks.value |= passing_lanes.by(2 * WIDE)[i].differs(0).lane_mask() << i
        for _ in loop(marks.value.count_bits()):
            marked = marks.value.trailing_zeros()
            marks.value &= marks.value - 1
            vector = keys[marked * WIDE]
            lanes = passing_lanes.get(marked) & ((1 << WIDE) - 1)
            if HAS_AVX512:
                selector.passed[count.value] = vector.compress(vector < bound)
            else:
                selector.passed[count.value] = vector.permute(selector.compressions[lanes * LANES])
            count.value += lanes.count_bits()
    return count.value


def _sort_passed(selector: Traced[Selector], count: Value) -> None:
    """Put the best of the keys that passed in `nearest`, in order. They are distinct, so each has its own rank."""
    _rank(selector, selector.passed, count)
    for first in loop(selector.group, WIDE):
        wanted_ranks = first.splat(WIDE) + list(range(WIDE))
        keys = Variable(wanted_ranks)
        for j in loop(count):
            has_rank = wanted_ranks.equals(selector.ranks.get(j))
            keys.value = where(has_rank, selector.passed.get(j).splat(WIDE), keys.value)
        selector.nearest[first] = keys.value
