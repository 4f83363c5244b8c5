"""Block matching. The lanes of a vector are eight neighbouring candidates."""

from __future__ import annotations

import numpy as np

from ..base import CELL, OUTSIDE
from .jit import compiled, helper
from .selection import BUNDLE, ROWS, Selector, offer, reset, select
from .simd import LANES, Memory, Value, Variable, loop, traced


@traced
def _measure_cell(
    guide: Memory,
    cell: Value,
    first: Value,
    stride: Value,
    rows: Value,
    columns: Value,
    partial: Memory,
    above: Value,
    numbers: Memory,
    number_mask: Value,
    keys: Memory,
    pools: Memory,
    pool_mask: Value,
) -> None:
    """Offer the distances of the block whose bottom-right cell starts at ``guide[cell]``.

    `partial` starts with the distances of the cell to the left. At `above` it holds those of the
    two cells above. Both are replaced, for the blocks to the right and below.
    """
    bundle = Variable(cell.like(0))
    for dy in loop(rows, ROWS):
        for dx in loop(columns, LANES):
            candidates = guide + (first + dy * stride + dx)
            sums = [candidates[0].like(0)] * ROWS
            for j in range(CELL):
                mine = [guide.get(cell + i * stride + j).splat() for i in range(CELL)]
                for line in range(CELL + ROWS - 1):
                    theirs = candidates[line * stride + j]
                    for row in range(max(0, line - CELL + 1), min(ROWS, line + 1)):
                        difference = theirs - mine[line - row]
                        sums[row] = sums[row] + difference * difference
            for row, distance in enumerate(sums):
                slot = bundle.value + row * LANES
                pair = distance + partial[slot]
                offer(pair + partial[above + slot], slot, numbers, number_mask, keys, pools + (slot & pool_mask))
                partial[slot], partial[above + slot] = distance, pair
            bundle.value = bundle.value + BUNDLE


@traced
def _measure_taps(
    guide: Memory,
    reference: Value,
    first: Value,
    stride: Value,
    rows: Value,
    columns: Value,
    penalty: Memory,
    place: Value,
    taps: Memory,
    count: Value,
    numbers: Memory,
    number_mask: Value,
    keys: Memory,
    pools: Memory,
    pool_mask: Value,
) -> None:
    """Offer distances summed over `taps`, the offsets of the values that describe a block."""
    bundle = Variable(count.like(0))
    for dy in loop(rows, ROWS):
        for dx in loop(columns, LANES):
            candidates = guide + (first + dy * stride + dx)
            sums = [Variable(penalty[place + (dy + row) * stride + dx]) for row in range(ROWS)]
            for i in loop(count):
                tap = taps.get(i)
                mine = guide.get(reference + tap).splat()
                for row, total in enumerate(sums):
                    difference = (candidates + row * stride)[tap] - mine
                    total.value = total.value + difference * difference
            for row, total in enumerate(sums):
                slot = bundle.value + row * LANES
                offer(total.value, slot, numbers, number_mask, keys, pools + (slot & pool_mask))
            bundle.value = bundle.value + BUNDLE


@helper
def _copy_padded(guide: np.ndarray, image: int, top: int, left: int, area: np.ndarray) -> None:
    start, stop = max(0, -left), min(area.shape[1], guide.shape[3] - left)
    for i in range(area.shape[0]):
        for j in range(area.shape[1]):
            area[i, j] = OUTSIDE
        if 0 <= top + i < guide.shape[2]:
            for j in range(stop - start):
                area[i, np.uint64(start + j)] = guide[image, 0, top + i, np.uint64(left + start + j)]


@compiled
def match_cells(
    guide: np.ndarray,
    patches: np.ndarray,
    s: Selector,
    area: np.ndarray,
    partial: np.ndarray,
    corners: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Match 8x8 blocks at step 4, measuring each 4x4 cell once for the four blocks that hold it."""
    grid_rows, grid_columns = guide.shape[2] // CELL - 1, guide.shape[3] // CELL - 1
    stride = area.shape[1]
    for p in range(len(patches)):
        image, top, bottom, left, right = patches[p, 0], patches[p, 1], patches[p, 2], patches[p, 3], patches[p, 4]
        _copy_padded(guide, image, CELL * top - s.radius, CELL * left - s.radius, area)
        for i in range(bottom - top + 1):
            for j in range(right - left + 1):
                first = CELL * (i * stride + j)
                cell, above = first + s.radius * (stride + 1), (j + 1) * len(s.keys)
                _measure_cell(
                    area, cell, first, stride, s.rows, s.columns, partial, above,
                    s.numbers, s.number_mask, s.keys, s.pools, len(s.pools) - 1,
                )  # fmt: skip
                if i and j:
                    row, column = top + i - 1, left + j - 1
                    group = (image * grid_rows + row) * grid_columns + column
                    counts[group] = select(s, 4 * CELL * CELL, CELL * row, CELL * column, corners, group)
                else:  # the first row and column of cells complete no block
                    reset(s)


@compiled
def match_at(
    padded: np.ndarray,
    penalty: np.ndarray,
    references: np.ndarray,
    masks: np.ndarray,
    offsets: np.ndarray,
    s: Selector,
    taps: np.ndarray,
    corners: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Match any blocks, in a guide that has `radius` rows and columns of padding before the image.

    `penalty` is one padded plane that rules out blocks that leave the image, which a mask could hide.
    """
    _, planes, height, stride = padded.shape
    for group in range(len(references)):
        count = 0
        for i in range(len(offsets)):
            taps[count] = offsets[i]
            count += masks[group, i] if len(masks) else 1
        y, x = references[group, 1], references[group, 2]
        first = (references[group, 0] * planes * height + y) * stride + x
        _measure_taps(
            padded, first + s.radius * (stride + 1), first, stride, s.rows, s.columns, penalty, y * stride + x,
            taps, count, s.numbers, s.number_mask, s.keys, s.pools, len(s.pools) - 1,
        )  # fmt: skip
        counts[group] = select(s, count, y, x, corners, group)
