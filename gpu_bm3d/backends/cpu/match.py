"""Match 8x8 blocks at step 4 in a folded guide, measuring each 4x4 cell once for the four blocks that hold it.

A distance is ``|a|^2 + |b|^2 - 2ab``, in whole numbers. A lane is one candidate, and holds the four pixels
that start there as one word. A plain vector has eight neighbouring candidates. A wide one has two such
rows, half a window apart, which the *area* holds interleaved. Every term is already shifted to its place in a key.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..search import NUMBER_BITS, QUADRANT, Search
from .patches import PATCH_FIELDS
from .scratch import aligned
from .selection import ROWS, WORST, empty_pools, pool, select, write_corners
from .simd import (
    HALVES,
    LANES,
    WIDE,
    Memory,
    Traced,
    Value,
    Variable,
    kernel,
    loop,
    minimum,
    when,
)
from .words import MIDDLES, add_byte_products, from_middle, load_area, squares_from_middle

INSIDE = 2 ** (31 - NUMBER_BITS)  # becomes the sign of a key, so that candidates inside the image come first


class Window(NamedTuple):
    """A search window, padded to whole bundles of vectors."""

    radius: int
    rows: int  # in each half
    columns: int
    last: int  # the largest key that is accepted
    numbers: np.ndarray  # in the order in which keys are made
    steps: np.ndarray

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, search: Search) -> Window:
        """Make the tables, which threads can share."""
        rows, columns = -(-search.side // (ROWS * HALVES)) * ROWS, -(-search.side // LANES) * LANES
        table = search.numbers(HALVES * rows, columns).reshape(HALVES, -1, ROWS, columns // LANES, LANES)
        numbers = aligned(table.size, np.int32)
        numbers[:] = table.transpose(1, 3, 2, 4, 0).ravel()
        last = ((search.farthest + 1) << NUMBER_BITS) - 1 - 2**31
        return cls(search.radius, rows, columns, last, numbers, search.packed_displacements)


class Area(NamedTuple):
    """One thread's copy of all that a patch of references searches."""

    height: int
    width: int
    words: np.ndarray  # (height, width, HALVES)
    norms: np.ndarray  # of the block that starts at each pixel
    partial: np.ndarray  # products of one cell, then of a row of pairs of cells, for each candidate

    @classmethod
    def of(cls, window: Window, rows: int, columns: int) -> Area:
        """Make room for patches of so many references."""
        height, width = (
            QUADRANT * (rows + 1) + window.rows,
            -(-(QUADRANT * (columns + 1) + window.columns) // LANES) * LANES,
        )
        margin = 2 * QUADRANT * width * HALVES  # the first cells complete no block, and look for norms before the start
        words, norms = (aligned(height * width * HALVES + 2 * margin, np.int32)[margin:] for _ in range(2))
        return cls(height, width, words, norms, aligned((columns + 2) * len(window.numbers), np.int32))


def _measure_cell(w: Traced, a: Traced, s: Traced, mine: list[Value], first: Value, above: Memory) -> None:
    """Offer the keys of the block whose bottom-right cell has the lines `mine`, and whose window starts at `first`.

    `partial` starts with the products of the cell to the left, and `above` has those of the two
    cells above. Both are replaced, for the blocks to the right and below.
    """
    stride, left, factors = a.width * HALVES, a.partial.wide, [from_middle(line) for line in mine]
    # With m for 64, (a - b)^2 = (b - m)^2 + 2b(m - a) + (a - m)^2 - 2m(m - a). The last two are the cell's own.
    middles = add_byte_products(mine[0].like(0), [(mine[0].like(MIDDLES), each) for each in factors])
    own = (squares_from_middle(mine) - middles * 2) << NUMBER_BITS
    for dy in loop(w.rows, ROWS):
        least = [Variable(own.like(WORST)) for _ in range(ROWS)]
        for dx in loop(w.columns, LANES):
            at, bundle = first + dy * stride + dx * HALVES, (dy * w.columns + dx * ROWS) * HALVES
            theirs = [a.words.wide[at + line * stride] for line in range(QUADRANT + ROWS - 1)]
            lines = (list(zip(theirs[row:], factors, strict=False)) for row in range(ROWS))
            products = [add_byte_products(own, each, 2 << NUMBER_BITS) for each in lines]  # all first, so none spills
            for row, product in enumerate(products):
                slot = bundle + row * WIDE
                pair = product + left[slot]
                distance = pair + above[slot] + a.norms.wide[at + (row - QUADRANT) * stride - QUADRANT * HALVES]
                left[slot], above[slot] = product, pair
                s.keys[slot] = key = distance | w.numbers.wide[slot]
                least[row].value = minimum(least[row].value, key)
        for row, each in enumerate(least):
            pool(s, each.value, (dy + row) * WIDE)


def _match_cells(
    guide: Memory, height: Value, width: Value, patches: Memory, count: Value, w: Traced, a: Traced, s: Traced,
    corners: Memory, counts: Memory,
) -> None:  # fmt: skip
    stride, grid_rows, grid_columns = a.width * HALVES, height // QUADRANT - 1, width // QUADRANT - 1
    for p in loop(count):
        image, top, bottom, left, right = (patches.get(p * PATCH_FIELDS + i) for i in range(5))
        plane = guide + image * height * width
        corner = [QUADRANT * top - w.radius, QUADRANT * left - w.radius]
        load_area(a, plane, [height, width], corner, w.rows, 2 * QUADRANT, (INSIDE, 0), NUMBER_BITS)
        for i in loop(bottom - top + 1):
            for j in loop(right - left + 1):
                cell = plane + QUADRANT * ((top + i) * width + left + j)
                mine = [cell.word(y * width).splat(WIDE) for y in range(QUADRANT)]
                _measure_cell(w, a, s, mine, QUADRANT * (i * stride + j * HALVES), a.partial.wide + (j + 1) * s.size)
                with when((i > 0) & (j > 0)):  # the first row and column of cells complete no block
                    row, column = top + i - 1, left + j - 1
                    group, found = (image * grid_rows + row) * grid_columns + column, select(s, w.last)
                    packed = QUADRANT * (row + (column << 16))
                    write_corners(s, found, (1 << NUMBER_BITS) - 1, w.steps, packed, corners + group * s.group)
                    counts.put(group, found)
                empty_pools(s)


match_cells = kernel(_match_cells)
