"""Match blocks with a depth along their paths. The lanes of a vector are eight candidates, in one row or in two.

As in `match`, a distance is ``|a|^2 + |b|^2 - 2ab``.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..base import FARTHEST, OUTSIDE, StackSearch
from .selection import ROWS, WORST, aligned, offer, select, turn_pools
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, Variable, kernel, loop, maximum, where


class Shifts(NamedTuple):
    """The search windows of each shift along the path, padded to whole bundles of vectors."""

    radius: int
    planes: int
    first: int
    shifts: int
    rows: int
    columns: int
    number_mask: int
    numbers: np.ndarray  # in the order in which keys are made, like the penalties
    penalties: np.ndarray
    steps: np.ndarray

    @classmethod
    def of(cls, search: StackSearch) -> Shifts:
        """Make the tables, which threads can share."""
        rows, columns = (-(-search.side // unit) * unit for unit in (ROWS * HALVES, LANES))
        numbers, penalties = (aligned(len(search.shifts) * rows * columns, dtype) for dtype in (np.int32, np.float32))
        for ordered, table in zip((numbers, penalties), search.tables(rows, columns), strict=True):
            ordered[:] = table.reshape(-1, HALVES, ROWS, columns // LANES, LANES).transpose(0, 3, 2, 4, 1).ravel()
        sizes = search.radius, search.planes, search.shifts[0], len(search.shifts), rows, columns
        return cls(*sizes, search.number_mask, numbers, penalties, search.displacements)


def padded_with_norms(plane: np.ndarray, search: StackSearch, padded: np.ndarray, norms: np.ndarray) -> None:
    """Copy a plane into zeros, and set the sum of squares of each block that lies inside it.

    The last axis of both has each value and, for a wide vector's second half, the one `ROWS` below.
    """
    sums = np.square(plane, dtype=np.float32)
    for gap in 1 << np.arange(search.block.bit_length() - 1):
        sums = sums[gap:] + sums[:-gap]
        sums = sums[:, gap:] + sums[:, :-gap]
    norms[...] = OUTSIDE
    for target, source in ((padded, plane), (norms, sums)):
        for half in range(HALVES):
            top = search.radius - half * ROWS
            rows = source[max(0, -top) :]
            target[max(0, top) :, search.radius :, half][: len(rows), : rows.shape[1]] = rows


def _add_plane(block: int, mine: Memory, theirs: Memory, stride: Value, sums: list[Variable]) -> None:
    """Add the products in one plane, for a bundle of candidates."""
    together = 4 if HALVES > 1 else 2  # columns, as far as the registers go
    for j in loop(stride.like(block * HALVES), together * HALVES):
        for line in range(block - 1 + ROWS):
            for column in range(together):
                pixels = (theirs.wide + (line * stride + j))[column * HALVES]
                for row in range(max(0, line - block + 1), min(ROWS, line + 1)):
                    total = sums[row + column % 2 * ROWS]  # odd columns have sums of their own, to hide the latency
                    total.value = total.value + pixels * (mine + ((line - row) * stride + j)).get(column * HALVES)


def _match_stack(
    block: int, depth: int, padded: Memory, norms: Memory, shape: list[Value], starts: Memory, paths: Memory,
    total: Value, w: Traced, s: Traced, planes: Memory, corners: Memory, counts: Memory,
) -> None:  # fmt: skip
    """Search a guide that has `radius` rows and columns before each plane, and a window after."""
    length, height, stride, size = shape[0], shape[1], shape[2] * HALVES, w.rows * w.columns
    for n in loop(total):
        start, path = starts.get(n), paths + (n * (2 * w.planes + depth) + w.planes)

        def windows(shift: Value, start: Value = start, path: Memory = path) -> list[Value]:
            places = ((start + shift + z, path.get(shift + z)) for z in range(depth))
            return [(plane * height + (at & 0xFFFF)) * stride + at // 0x10000 * HALVES for plane, at in places]

        mine = [each + w.radius * (stride + HALVES) for each in windows(start.like(0))]
        own = sum((norms.get(each) for each in mine[1:]), norms.get(mine[0]))
        for i in loop(w.shifts):
            shift, slot = w.first + i, Variable(i * size)
            exists = (start + shift > -1) & (start + shift + depth < length + 1)
            for at in loop(where(exists, size.like(0), size), WIDE):
                s.keys[i * size + at] = at.splat(WIDE).like(WORST)
            theirs = windows(shift)
            for dy in loop(where(exists, w.rows, 0), ROWS * HALVES):
                for dx in loop(w.columns, LANES):
                    here = [each + dy * stride + dx * HALVES for each in theirs]
                    products = [Variable(own.splat(WIDE).like(0)) for _ in range(2 * ROWS)]
                    for a, b in zip(mine, here, strict=True):
                        _add_plane(block, padded + a, padded + b, stride, products)
                    for row in range(ROWS):
                        squares = sum(
                            (norms.wide[each + row * stride] for each in here), w.penalties.wide[slot.value] + own
                        )
                        distance = squares - 2 * (products[row].value + products[ROWS + row].value)
                        offer(s, distance.bits() & (-1 - w.number_mask) | w.numbers.wide[slot.value], slot.value)
                        slot.value = slot.value + WIDE
            turn_pools(s)

        found = select(s, total.as_float().like(FARTHEST).bits() | w.number_mask)
        counts.put(n, maximum(found, 1))
        for k in loop(s.group):
            shift, dy, dx = (
                w.steps.get(3 * where(k < found, s.ranked.get(k) & w.number_mask, 0) + i) for i in range(3)
            )
            for z in range(depth):
                planes.put((n * s.group + k) * depth + z, start + shift + z)
                corners.put((n * s.group + k) * depth + z, path.get(shift + z) + dy + (dx << 16))


@cache
def stack_matcher(block: int, depth: int) -> Callable[..., None]:
    """Return the kernel for blocks of this shape."""
    return kernel(_match_stack, block, depth)
