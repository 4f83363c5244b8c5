"""Match any blocks. The lanes of a vector are eight neighbouring candidates, in one row or in two."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..base import FARTHEST, Search
from .selection import ROWS, aligned, offer, select, write_corners
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, Variable, join, kernel, loop, minimum, where


class Candidates(NamedTuple):
    """A search window, padded to whole bundles of vectors."""

    radius: int
    rows: int
    columns: int
    number_mask: int
    max_distance: float
    numbers: np.ndarray  # in the order in which keys are made
    steps: np.ndarray

    @classmethod
    def of(cls, search: Search) -> Candidates:
        """Make the tables, which threads can share."""
        rows, columns = (-(-search.side // unit) * unit for unit in (ROWS * HALVES, LANES))
        table = search.numbers(rows, columns).reshape(-1, HALVES, ROWS, columns // LANES, LANES)
        numbers = aligned(table.size, np.int32)
        numbers[:] = table.transpose(0, 3, 2, 1, 4).ravel()
        limits = search.number_mask, float(search.max_distance)
        return cls(search.radius, rows, columns, *limits, numbers, search.packed_displacements)


def _measure(c: Traced, s: Traced, window: Memory, penalty: Memory, stride: Value, taps: Memory, count: Value) -> None:
    """Offer distances summed over `taps`, the offsets of the values that describe a block."""

    def rows_of(source: Memory) -> list[Value]:
        return [join([source[(row + half * ROWS) * stride] for half in range(HALVES)]) for row in range(ROWS)]

    bundle, reference = Variable(count.like(0)), window + c.radius * (stride + 1)
    for dy in loop(c.rows, ROWS * HALVES):
        for dx in loop(c.columns, LANES):
            sums = [Variable(each) for each in rows_of(penalty + (dy * stride + dx))]
            for i in loop(count):
                tap = taps.get(i)
                mine = reference.get(tap).splat(WIDE)
                for total, theirs in zip(sums, rows_of(window + (dy * stride + dx + tap)), strict=True):
                    total.value = total.value + (difference := theirs - mine) * difference
            for row, total in enumerate(sums):
                slot = bundle.value + row * WIDE
                offer(s, total.value.bits() & (-1 - c.number_mask) | c.numbers.wide[slot], slot)
            bundle.value = bundle.value + ROWS * WIDE


def _match_at(
    padded: Memory, penalty: Memory, image_size: Value, stride: Value, references: Memory, total: Value,
    masks: Memory, masked: Value, offsets: Memory, described: Value, c: Traced, s: Traced, taps: Memory,
    corners: Memory, counts: Memory,
) -> None:  # fmt: skip
    """Search a guide that has `radius` rows and columns of padding before the image.

    `penalty` is one padded plane that rules out blocks that leave the image, which a mask could hide.
    """
    for group in loop(total):
        count = Variable(total.like(0))
        for i in loop(described):
            taps.put(count.value, offsets.get(i))
            count.value = count.value + where(masked > 0, masks.get((group * described + i) * masked), 1)
        image, y, x = (references.get(3 * group + i) for i in range(3))
        place = y * stride + x
        _measure(c, s, padded + (image * image_size + place), penalty + place, stride, taps, count.value)
        found = select(s, minimum(c.max_distance * count.value.as_float(), FARTHEST).bits() | c.number_mask)
        write_corners(s, found, c.number_mask, c.steps, y + (x << 16), corners + group * s.group)
        counts.put(group, found)


match_at = kernel(_match_at)
