"""Match 8x8 blocks at step 4 in a folded guide, measuring each 4x4 cell once for the four blocks that hold it.

A distance is ``|a|^2 + |b|^2 - 2ab``, which takes one multiply-add for each pixel and is exact in
float32 at seven bits. The lanes of a vector are eight neighbouring candidates. A wide vector has two
such rows, half a window apart, which the *area* holds interleaved.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base import CELL, NUMBER_BITS, Search
from .patches import PATCH_FIELDS
from .selection import ROWS, aligned, empty_pools, offer, select, write_corners
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, Variable, kernel, loop, when, where

# With 2^23 added, a float's low bits are the whole number itself. The next addend becomes the sign
# of a key, so that candidates inside the image come before all others.
AS_BITS, INSIDE = 2.0**23, 2.0 ** (31 - NUMBER_BITS)


class Window(NamedTuple):
    """A search window, padded to whole bundles of vectors."""

    radius: int
    rows: int  # in each half
    columns: int
    last: int  # the largest key that is accepted
    numbers: np.ndarray  # in the order in which keys are made
    steps: np.ndarray

    @classmethod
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
    pixels: np.ndarray  # (height, width, HALVES)
    norms: np.ndarray  # of the block that starts at each pixel
    partial: np.ndarray  # products of one cell, then of a row of pairs of cells, for each candidate
    cell: np.ndarray

    @classmethod
    def of(cls, window: Window, rows: int, columns: int) -> Area:
        """Make room for patches of so many references."""
        height, width = CELL * (rows + 1) + window.rows, -(-(CELL * (columns + 1) + window.columns) // LANES) * LANES
        margin = 2 * CELL * width * HALVES  # the first cells complete no block, and look for norms before the start
        pixels, norms = (aligned(height * width * HALVES + 2 * margin)[margin:] for _ in range(2))
        return cls(height, width, pixels, norms, aligned((columns + 2) * len(window.numbers)), aligned(CELL * CELL))


def _load_area(w: Traced, a: Traced, guide: Memory, height: Value, width: Value, top: Value, left: Value) -> None:
    stride = a.width * HALVES
    start, stop = where(left < 0, 0 - left, 0), where(width - left < a.width, width - left, a.width)
    for y in loop(a.height):
        row = a.pixels + y * stride
        for x in loop(stride, WIDE):
            row[x] = x.as_float().splat(WIDE).like(0)
        for half in range(HALVES):
            line = top + y + w.rows * half
            with when((line > -1) & (line < height)):
                source, target = guide + (line * width + left + start), row + (start * HALVES + half)
                for x in loop(stop - start):
                    target.put(x * HALVES, source.get(x).as_float())

    pixels, norms, sides = a.pixels.wide, a.norms.wide, range(2 * CELL)
    lanes = top.splat(WIDE)
    across, down = lanes.like(np.arange(WIDE) // HALVES), lanes.like(np.arange(WIDE) % HALVES) * w.rows
    for y in loop(a.height - 2 * CELL + 1):
        for x in loop(stride, WIDE):
            first, *rest = (pixels[(y + i) * stride + x] for i in sides)
            norms[y * stride + x] = sum((each * each for each in rest), first * first)
        for x in loop(a.width, LANES):
            at, ys, xs = y * stride + x * HALVES, down + (top + y), across + (left + x)
            total = sum(((norms + j * HALVES)[at] for j in sides[1:]), norms[at])
            inside = (ys > -1) & (ys < height - 2 * CELL + 1) & (xs > -1) & (xs < width - 2 * CELL + 1)
            norms[at] = total + where(inside, total.like(AS_BITS + INSIDE), AS_BITS)


def _measure_cell(w: Traced, a: Traced, s: Traced, mine: list[list[Value]], first: Value, above: Memory) -> None:
    """Offer the keys of the block whose bottom-right cell is `mine`, and whose window starts at `first`.

    `partial` starts with the products of the cell to the left, and `above` has those of the two
    cells above. Both are replaced, for the blocks to the right and below.
    """
    stride, left = a.width * HALVES, a.partial.wide
    squares = [value * value for line in mine for value in line]
    own = sum(squares[1:], squares[0]).splat(WIDE)
    for i, value in enumerate(value for line in mine for value in line):
        a.cell.put(i, value * -2)
    kept = [a.cell.get(i) for i in range(CELL * CELL)]
    bundle = Variable(first.like(0))
    for dy in loop(w.rows, ROWS):
        for dx in loop(w.columns, LANES):
            at = first + dy * stride + dx * HALVES
            sums = [own] * ROWS
            for j in range(CELL):
                # Sixteen registers cannot keep the whole cell, and one column at a time takes the fewest loads.
                column = [kept[i] if HALVES > 1 else a.cell.get(i) for i in range(j, CELL * CELL, CELL)]
                for line in range(CELL + ROWS - 1):
                    theirs = (a.pixels.wide + (at + line * stride))[j * HALVES]
                    for row in range(max(0, line - CELL + 1), min(ROWS, line + 1)):
                        sums[row] = sums[row] + theirs * column[line - row]
            for row, product in enumerate(sums):
                slot = bundle.value + row * WIDE
                pair = product + left[slot]
                distance = pair + above[slot] + a.norms.wide[at + (row - CELL) * stride - CELL * HALVES]
                left[slot], above[slot] = product, pair
                offer(s, distance.bits() << NUMBER_BITS | w.numbers.wide[slot], slot)
            bundle.value = bundle.value + ROWS * WIDE


def _match_cells(
    guide: Memory, height: Value, width: Value, patches: Memory, count: Value, w: Traced, a: Traced, s: Traced,
    corners: Memory, counts: Memory,
) -> None:  # fmt: skip
    stride, grid_rows, grid_columns = a.width * HALVES, height // CELL - 1, width // CELL - 1
    for p in loop(count):
        image, top, bottom, left, right = (patches.get(p * PATCH_FIELDS + i) for i in range(5))
        plane = guide + image * height * width
        _load_area(w, a, plane, height, width, CELL * top - w.radius, CELL * left - w.radius)
        for i in loop(bottom - top + 1):
            for j in loop(right - left + 1):
                cell = plane + CELL * ((top + i) * width + left + j)
                mine = [[cell.get(y * width + x).as_float() for x in range(CELL)] for y in range(CELL)]
                _measure_cell(w, a, s, mine, CELL * (i * stride + j * HALVES), a.partial.wide + (j + 1) * s.size)
                with when((i > 0) & (j > 0)):  # the first row and column of cells complete no block
                    row, column = top + i - 1, left + j - 1
                    group, found = (image * grid_rows + row) * grid_columns + column, select(s, w.last)
                    corner = CELL * (row + (column << 16))
                    write_corners(s, found, (1 << NUMBER_BITS) - 1, w.steps, corner, corners + group * s.group)
                    counts.put(group, found)
                empty_pools(s)


match_cells = kernel(_match_cells)
