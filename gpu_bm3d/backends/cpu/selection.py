"""Pick the smallest keys of a search window, with almost no branches.

The minima of a few dozen *pools* of keys are kept as the keys are made. The K-th smallest of those
bounds the K-th smallest key, and little more than K keys pass that bound. Only they are sorted.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base import FARTHEST, Search
from .jit import helper
from .simd import LANES, Index, Memory, Value, Variable, loop, minimum, traced, where

ROWS = 4  # rows of candidates that are measured together, to reuse their loads
BUNDLE = ROWS * LANES  # keys are made, pooled and ranked this many at a time
WORST = np.iinfo(np.int32).max

# For each pattern of eight lanes, the order that moves the set ones to the front.
_COMPRESS = np.argsort(1 - (np.arange(256)[:, None] >> np.arange(LANES) & 1), kind="stable").astype(np.int32)


def aligned(size: int, dtype: type = np.float32) -> np.ndarray:
    """Allocate four-byte elements that start on a cache line."""
    raw: np.ndarray = np.empty(size + 16, dtype)
    return raw[-raw.ctypes.data % 64 // 4 :][:size]


def window_shape(search: Search) -> tuple[int, int]:
    """Rows and columns of the search window, padded to whole bundles."""
    return -(-search.side // ROWS) * ROWS, -(-search.side // LANES) * LANES


class Selector(NamedTuple):
    """The tables and scratch space with which one thread picks groups."""

    radius: int
    rows: int
    columns: int
    number_mask: int
    max_distance: np.float32
    power_of_two: bool
    numbers: np.ndarray  # in the order in which keys are made
    displacements: np.ndarray
    compress: np.ndarray
    keys: np.ndarray
    pools: np.ndarray
    hits: np.ndarray
    passed: np.ndarray
    ranks: np.ndarray
    ranked: np.ndarray


def selector_tables(search: Search) -> tuple:
    """Return the fields of a `Selector` that threads can share."""
    rows, columns = window_shape(search)
    numbers = aligned(rows * columns, np.int32)
    numbers[:] = search.numbers(rows, columns).reshape(-1, ROWS, columns // LANES, LANES).swapaxes(1, 2).ravel()
    limits = search.number_mask, np.float32(search.max_distance), search.power_of_two
    return search.radius, rows, columns, *limits, numbers, search.displacements, _COMPRESS


def selector_scratch(search: Search) -> tuple:
    """Return the fields of a `Selector` that each thread needs for itself."""
    rows, columns = window_shape(search)
    pools = max(BUNDLE, 2 << (search.group - 1).bit_length())
    size = max(rows * columns, pools) + 2 * BUNDLE
    keys, passed, ranks, ranked = aligned(4 * size, np.int32).reshape(4, size)
    hits = np.empty(size // LANES, np.int64)
    return keys[: rows * columns], np.full(pools, WORST, np.int32), hits, passed, ranks, ranked


def offer(distance: Value, slot: Value, numbers: Memory, number_mask: Value, keys: Memory, pool: Memory) -> None:
    """Turn a vector of distances into keys, and keep their pool's minima."""
    key = (distance.bits() & (-1 - number_mask)) | numbers[slot]
    keys[slot] = key
    pool[0] = minimum(pool[0], key)


@traced
def _rank(keys: Memory, count: Value, ranks: Memory) -> None:
    """Count, for each key, the keys below it."""
    for i in range(0, BUNDLE, LANES):
        keys[count + i] = count.splat().like(WORST)
    for first in loop(count, BUNDLE):
        mine = [keys[first + i] for i in range(0, BUNDLE, LANES)]
        below = [Variable(key.like(0)) for key in mine]
        for j in loop(count):
            other = keys.get(j).splat()
            for key, rank in zip(mine, below, strict=True):
                rank.value = rank.value - where(other < key, key.like(-1), 0)
        for i, rank in enumerate(below):
            ranks[first + i * LANES] = rank.value


@traced
def _keep_below(keys: Memory, count: Value, bound: Value, compress: Memory, hits: Memory, passed: Memory) -> Index:
    """Copy the keys under `bound`: first list the few vectors that hold any, then compress those."""
    found = Variable(count.like(0))
    for first in loop(count, BUNDLE):
        for i in range(0, BUNDLE, LANES):
            hits.put(found.value, first + i)
            found.value = found.value + minimum((keys[first + i] < bound).lane_mask(), 1)
    kept = Variable(count.like(0))
    for hit in loop(found.value):
        vector = keys[hits.get(hit)]
        lanes = (vector < bound).lane_mask()
        passed[kept.value] = vector.permute(compress[lanes * LANES])
        kept.value = kept.value + lanes.count_bits()
    return kept.value


@traced
def _drain(pools: Memory, count: Value, copy: Memory) -> None:
    """Move the pools' minima to `copy`, leaving the pools ready for the next window."""
    for i in loop(count, LANES):
        copy[i] = pools[i]
        pools[i] = pools[i].like(WORST)


@helper
def reset(selector: Selector) -> None:
    """Forget the keys offered so far."""
    _drain(selector.pools, len(selector.pools), selector.passed)


@helper
def _sort(selector: Selector, count: int) -> None:
    _rank(selector.passed, count, selector.ranks)
    for i in range(np.uint64(count)):
        selector.ranked[np.uint32(selector.ranks[i])] = selector.passed[i]


@helper
def select(selector: Selector, compared: int, y: int, x: int, corners: np.ndarray, group: int) -> int:
    """Write ``corners[group]`` from the keys offered for the reference at (y, x); return its count."""
    size = corners.shape[1]
    reset(selector)
    selector.ranked[size - 1] = WORST  # stays if fewer pools than that hold a candidate
    _sort(selector, len(selector.pools))
    limit = np.float32(min(selector.max_distance * np.float32(compared), np.float32(FARTHEST)))
    bound = min(selector.ranked[size - 1], limit.view(np.int32) | selector.number_mask) + 1

    kept = _keep_below(selector.keys, len(selector.keys), bound, selector.compress, selector.hits, selector.passed)
    _sort(selector, kept)
    count = min(kept, size)
    while selector.power_of_two and count & (count - 1):
        count &= count - 1
    for k in range(np.uint64(size)):
        number = np.uint64(selector.ranked[k] & selector.number_mask if k < np.uint64(count) else 0)
        corners[np.uint64(group), k, 0] = y + selector.displacements[number, 0]
        corners[np.uint64(group), k, 1] = x + selector.displacements[number, 1]
    return count
