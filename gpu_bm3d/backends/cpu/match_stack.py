"""Match blocks with a depth along their paths. The lanes of a vector are eight candidates, in one row or in two.

As in `match`, a lane holds four pixels as a word. A distance is ``|b - 64|^2 + 2b(64 - a)``, less what that is for `a`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..search import QUADRANT
from ..stack_search import StackSearch
from .scratch import aligned
from .selection import ROWS, WORST, offer, select, turn_pools
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, Variable, kernel, loop, maximum, where
from .words import add_byte_products, from_middle, load_area

OUTSIDE = 1 << 28  # is added to the norm of a block that leaves its plane; four of these fit an int32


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


class Plane(NamedTuple):
    """One plane of what is searched, with `radius` rows and columns before it and a window after."""

    height: int
    width: int
    words: np.ndarray
    norms: np.ndarray


def _load_plane(block: int, a: Traced, plane: Memory, size: list[Value], radius: Value) -> None:
    load_area(a, plane, size, [0 - radius] * 2, radius.like(ROWS), block, (0, OUTSIDE))


def _products(block: int, factors: Memory, planes: list[Memory], stride: Value, rows: int) -> list[Value]:
    """Return twice the sum of `factors` times the pixels, for a bundle of so many rows of candidates."""
    sums = [Variable(stride.splat(WIDE).like(0)) for _ in range(rows)]
    for z, plane in enumerate(planes):
        for j in loop(stride.like(block // QUADRANT)):
            own = [(factors + (z * block // QUADRANT + j) * block).get(i).splat(WIDE) for i in range(block)]
            lines = [plane.wide[i * stride + j * QUADRANT * HALVES] for i in range(block - 1 + rows)]
            for row, total in enumerate(sums):
                total.value = add_byte_products(total.value, list(zip(lines[row:], own, strict=False)))
    return [total.value + total.value for total in sums]


def _match_stack(
    block: int, depth: int, padded: Memory, norms: Memory, shape: list[Value], starts: Memory, paths: Memory,
    total: Value, w: Traced, s: Traced, factors: Memory, planes: Memory, corners: Memory, counts: Memory,
) -> None:  # fmt: skip
    length, height, stride, size = shape[0], shape[1], shape[2] * HALVES, w.rows * w.columns
    for n in loop(total):
        start, path = starts.get(n), paths + (n * (2 * w.planes + depth) + w.planes)

        def windows(shift: Value, start: Value = start, path: Memory = path) -> list[Value]:
            places = ((start + shift + z, path.get(shift + z)) for z in range(depth))
            return [(plane * height + (at & 0xFFFF)) * stride + at // 0x10000 * HALVES for plane, at in places]

        mine = [each + w.radius * (stride + HALVES) for each in windows(start.like(0))]
        for z, first in enumerate(mine):
            for j in loop(n.like(block // QUADRANT)):
                for y in range(block):
                    word = padded.get(first + y * stride + j * QUADRANT * HALVES)
                    factors.put((z * block // QUADRANT + j) * block + y, from_middle(word))
        (itself,) = _products(block, factors, [padded + each for each in mine], stride, 1)
        own = sum((norms.wide[each] for each in mine), itself).shuffle([0] * WIDE)
        for i in loop(w.shifts):
            shift, slot = w.first + i, Variable(i * size)
            exists = (start + shift > -1) & (start + shift + depth < length + 1)
            for at in loop(where(exists, size.like(0), size), WIDE):
                s.keys[i * size + at] = at.splat(WIDE).like(WORST)
            theirs = windows(shift)
            for dy in loop(where(exists, w.rows, 0), ROWS * HALVES):
                for dx in loop(w.columns, LANES):
                    here = [each + dy * stride + dx * HALVES for each in theirs]
                    products = _products(block, factors, [padded + each for each in here], stride, ROWS)
                    for row, product in enumerate(products):
                        whole = sum((norms.wide[each + row * stride] for each in here), product - own)
                        distance = whole.as_float() + w.penalties.wide[slot.value]
                        offer(s, distance.bits() & (-1 - w.number_mask) | w.numbers.wide[slot.value], slot.value)
                        slot.value = slot.value + WIDE
            turn_pools(s)

        found = select(s, total.as_float().like(OUTSIDE / 2).bits() | w.number_mask)
        counts.put(n, maximum(found, 1))
        for k in loop(s.group):
            shift, dy, dx = (
                w.steps.get(3 * where(k < found, s.ranked.get(k) & w.number_mask, 0) + i) for i in range(3)
            )
            for z in range(depth):
                planes.put((n * s.group + k) * depth + z, start + shift + z)
                corners.put((n * s.group + k) * depth + z, path.get(shift + z) + dy + (dx << 16))


@cache
def stack_matcher(block: int, depth: int) -> tuple[Callable[..., None], Callable[..., None]]:
    """Return the kernels that load a plane and that match, for blocks of this shape."""
    return kernel(_load_plane, block), kernel(_match_stack, block, depth)
