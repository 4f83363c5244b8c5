"""Match any blocks. The lanes of a vector are neighbouring candidates: in one row, or in two of a narrow window.

Thresholded spectra are mostly zeros. If they are *sparse*, a candidate starts from its own sum of squares,
and only the reference's few other values need a look.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ..search import FARTHEST, Search
from .scratch import aligned
from .selection import ROWS, for_window, offer, select, write_corners
from .simd import HALVES, WIDE, Memory, Traced, Value, Variable, join, kernel, loop, maximum, minimum, when, where

TOGETHER = 12  # references that take turns at each band of their windows, while it is in the cache


class Candidates(NamedTuple):
    """A search window, padded to whole bundles of vectors."""

    radius: int
    rows: int
    columns: int
    area: int
    number_mask: int
    max_distance: float
    numbers: np.ndarray  # in the order in which keys are made
    steps: np.ndarray

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, search: Search) -> Candidates:
        """Make the tables, which threads can share."""
        halves = _halves(search)
        rows, columns = (-(-search.side // unit) * unit for unit in (ROWS * halves, WIDE // halves))
        table = search.numbers(rows, columns).reshape(-1, halves, ROWS, columns * halves // WIDE, WIDE // halves)
        numbers = aligned(table.size, np.int32)
        numbers[:] = table.transpose(0, 3, 2, 1, 4).ravel()
        limits = search.block**2, search.number_mask, float(search.max_distance)
        return cls(search.radius, rows, columns, *limits, numbers, search.packed_displacements)

    def around(self, rows: np.ndarray, value: float, short_by: int = 0) -> np.ndarray:
        """Pad ``(images, rows, planes, columns)`` for these windows. They lack the last `short_by` of an image's."""
        images, height, planes, width = rows.shape
        padded = np.empty((images, height + short_by + self.rows, planes, width + short_by + self.columns), np.float32)
        down, across = (slice(self.radius, self.radius + side) for side in (height, width))
        padded[:, : down.start] = padded[:, down.stop :] = value
        padded[:, down, :, : across.start] = padded[:, down, :, across.stop :] = value
        padded[:, down, :, across] = rows
        return padded


def _halves(search: Search) -> int:
    return HALVES if search.side < WIDE // 2 else 1


def _measure(
    halves: int, sparse: int, c: Traced, s: Traced, windows: list[Memory], strides: list[Value], taps: Memory, dy: Value
) -> None:
    """Offer one band of distances. `taps` is a count, then the offsets of the values that describe a block."""

    def rows_of(source: Memory, stride: Value) -> list[Value]:
        if halves == 1:
            return [source.wide[(dy + row) * stride] for row in range(ROWS)]
        return [join([source[(dy + row + half * ROWS) * stride] for half in range(halves)]) for row in range(ROWS)]

    reference = windows[0] + c.radius * (strides[0] + 1)
    for dx in loop(c.columns, WIDE // halves):
        sums = [Variable(each) for each in rows_of(windows[1] + dx, strides[1])]
        for i in loop(taps.get(0)):
            tap = taps.get(i + 1)
            mine = reference.get(tap).splat(WIDE)
            for total, theirs in zip(sums, rows_of(windows[0] + (dx + tap), strides[0]), strict=True):
                difference = theirs - mine
                total.value = total.value + (mine * (0 - difference - theirs) if sparse else difference * difference)
        for row, total in enumerate(sums):
            slot = dy * c.columns + dx * ROWS * halves + row * WIDE
            numbers, distance = c.numbers.wide[slot], total.value
            if sparse:  # the first value, the mean, is never zero and may be large. The reference must stay first
                mean = rows_of(windows[0] + dx, strides[0])[row] - reference.get(0)
                distance = where(numbers > 0, maximum(distance + mean * mean, 0), 0)
            offer(s, distance.bits() & (-1 - c.number_mask) | numbers, slot)


def _match_at(
    halves: int, sparse: int, padded: Memory, shape: list[Value], penalty: Memory, penalised: Value,
    references: Memory, total: Value, masks: Memory, masked: Value, offsets: Memory, described: Value, c: Traced,
    s: Traced, taps: Memory, corners: Memory, counts: Memory,
) -> None:  # fmt: skip
    """Search a guide of ``(images, rows, planes, columns)``, with `radius` rows and columns before the image.

    `penalty` has each image's sums of squares if `sparse`, and rules out blocks that leave it, which a mask could hide.
    Unless `penalised`, it is one row of zeros, and the padding itself is too far from anything.
    """
    strides = [shape[2] * shape[3], shape[3] * penalised]
    for first in loop(total, TOGETHER):

        def each(first: Value = first) -> Iterator[tuple[Value, Memory, Traced, list[Value]]]:
            for k in loop(minimum(total - first, TOGETHER)):
                reference = [references.get(3 * (first + k) + i) for i in range(3)]
                yield first + k, taps + k * (described + 1), for_window(s, k), reference

        for group, own, _, (image, y, x) in each():
            with when((masked + sparse > 0) | (first < 1)):  # or else the last reference's taps are this one's too
                count = Variable(total.like(0))
                for i in loop(described):
                    own.put(count.value + 1, offsets.get(i))
                    used = where(masked > 0, masks.get((group * described + i) * masked), 1)
                    if sparse:
                        corner = (image * shape[1] + y + c.radius) * strides[0] + x + c.radius
                        value = padded.get(corner + offsets.get(i))
                        used = where((i > 0) & (value * value > 0), used, 0)
                    count.value = count.value + used
                own.put(0, count.value)
        for dy in loop(c.rows, ROWS * halves):
            for _, own, selector, (image, y, x) in each():
                windows = [
                    padded + ((image * shape[1] + y) * strides[0] + x),
                    penalty + ((image * shape[1] + y) * strides[1] + x),
                ]
                _measure(halves, sparse, c, selector, windows, strides, own, dy)
        for group, own, selector, (_, y, x) in each():
            compared = where(masked > 0, own.get(0), c.area).as_float()
            found = select(selector, minimum(c.max_distance * compared, FARTHEST).bits() | c.number_mask)
            write_corners(selector, found, c.number_mask, c.steps, y + (x << 16), corners + group * s.group)
            counts.put(group, found)


_kernel = cache(lambda *constants: kernel(_match_at, *constants))


def matcher(search: Search, sparse: bool) -> Callable[..., None]:
    """Return the kernel for this search."""
    return _kernel(_halves(search), int(sparse))
