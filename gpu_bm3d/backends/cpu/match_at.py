"""Match any blocks in a float guide. The lanes of a vector are neighbouring candidates.

They lie in one row or, for a narrow window, in two. A *tap* is the offset from a block's corner of one of the values
that are compared: a pixel, or a feature.

Thresholded spectra are mostly zeros. If a guide is so *sparse*, a candidate's distance starts from its own sum of
squares, and only the taps at which the reference is not zero are visited.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..search import FARTHEST, OUTSIDE, Matches, Search
from .jit import kernel
from .pool import Cores
from .scratch import per_thread
from .selection import (
    ROWS,
    Selector,
    aligned_copy,
    float_keys,
    for_window,
    offer,
    pack,
    select_nearest,
    write_corners,
)
from .simd import HALVES, WIDE, Memory, Traced, Value, Variable, join, loop, maximum, minimum, round_up, when, where

TOGETHER = 12  # references that take turns at each band of their windows, while it is in the cache
SPARSITY_STEP = 4  # between the rows and columns that are sampled, to see whether a guide is sparse
# A task has at least so many references. If their windows are narrow it has more, up to so many candidates in all.
MIN_TASK_REFERENCES = 512
TASK_CANDIDATES = 1 << 19


def match_at(
    cores: Cores, guide: np.ndarray, references: np.ndarray, search: Search, masks: np.ndarray | None
) -> Matches:
    """Do `Backend.match_at`."""
    features = guide.shape[1]
    side = search.block if features == 1 else 1  # of the square of positions that a block's taps cover
    is_sparse = features > 1 and masks is None and _is_mostly_zero(guide)
    window = FloatWindow.of(search)
    padded = _pad_guide(guide, window, side, is_masked=masks is not None, is_sparse=is_sparse)
    taps = np.ravel_multi_index(np.indices((side, features, side)), padded.values.shape[1:]).ravel()
    match_task = kernel(_match_at, _halves(search), int(is_sparse))
    matches = Matches.empty(len(references), search.group)

    selector = per_thread(lambda: Selector.allocate(len(window.numbers), search.group, search.power_of_two, TOGETHER))
    tap_lists = per_thread(lambda: np.empty((TOGETHER, 1 + len(taps)), np.int64))
    even_share = -(-len(references) // cores.threads)
    per_task = max(MIN_TASK_REFERENCES, min(TASK_CANDIDATES // len(window.numbers), even_share))

    def work(first: int) -> None:
        part = slice(first, first + per_task)
        task = MatchTask(
            references=references[part],
            masks=_NO_MASKS if masks is None else masks[part].reshape(-1, len(taps)),
            is_masked=masks is not None,
            corners=matches.corners[part].view(np.int32),
            counts=matches.counts[part],
        )
        match_task(padded, taps, window, task, selector(), tap_lists())

    cores.for_each(work, range(0, len(references), per_task))
    return matches


class MatchTask(NamedTuple):
    """Some references, and the room for their groups."""

    references: np.ndarray
    masks: np.ndarray  # (references, taps)
    is_masked: bool
    corners: np.ndarray  # packed
    counts: np.ndarray


_NO_MASKS = np.ones((1, 1), np.uint8)


class FloatWindow(NamedTuple):
    """A search window, padded to whole bundles of vectors. Threads share it."""

    radius: int
    rows: int
    columns: int
    block_pixels: int
    number_mask: int
    max_distance: float
    numbers: np.ndarray  # in the order in which keys are made
    displacements: np.ndarray  # packed, by number

    @classmethod
    @lru_cache(maxsize=64)
    def of(cls, search: Search) -> FloatWindow:
        halves = _halves(search)
        lanes = WIDE // halves
        rows = round_up(search.side, ROWS * halves)
        columns = round_up(search.side, lanes)
        # From (band, half, row, vector, lane) to (band, vector, row, half, lane).
        numbers = search.numbers(rows, columns).reshape(-1, halves, ROWS, columns // lanes, lanes)
        return cls(
            radius=search.radius,
            rows=rows,
            columns=columns,
            block_pixels=search.block**2,
            number_mask=search.number_mask,
            max_distance=float(search.max_distance),
            numbers=aligned_copy(numbers.transpose(0, 3, 2, 1, 4)),
            displacements=search.packed_displacements,
        )


def _halves(search: Search) -> int:
    """Return how many rows of candidates share a wide vector."""
    return HALVES if search.side < WIDE // 2 else 1


def _is_mostly_zero(guide: np.ndarray) -> bool:
    sample = guide[:, :, ::SPARSITY_STEP, ::SPARSITY_STEP]
    return bool(np.count_nonzero(sample) < sample.size / 2)


class PaddedGuide(NamedTuple):
    """A guide with a search window's radius of rows and columns before it, and the rest of a window after."""

    values: np.ndarray  # (images, rows, features, columns), so that a band of a window is one stretch of memory
    # What the distance of the candidate at each corner starts from: (images, rows, 1, columns), or one row for all.
    start: np.ndarray
    start_stride: int  # between its rows


def _pad_guide(guide: np.ndarray, window: FloatWindow, side: int, is_masked: bool, is_sparse: bool) -> PaddedGuide:
    """Pad a guide, such that no block which leaves the image can match."""
    images, features, height, width = guide.shape
    by_rows = guide.swapaxes(1, 2)
    if features == 1 and not is_masked:  # the padding is too far from anything
        values = _pad(by_rows, window, OUTSIDE)
        return PaddedGuide(values=values, start=np.zeros((1, 1, 1, values.shape[3]), np.float32), start_stride=0)

    # A mask or a zero could hide the padding, so it is the start that rules those blocks out.
    if is_sparse:
        inside = np.einsum("ifyx,ifyx->iyx", guide[:, 1:], guide[:, 1:])
    else:
        inside = np.zeros((images, height - side + 1, width - side + 1), np.float32)
    start = _pad(inside[:, :, None], window, OUTSIDE, extra=side - 1)
    return PaddedGuide(values=_pad(by_rows, window, 0), start=start, start_stride=start.shape[3])


def _pad(values: np.ndarray, window: FloatWindow, fill: float, extra: int = 0) -> np.ndarray:
    """Pad ``(images, rows, features, columns)`` for a window, with `extra` rows and columns more at the end."""
    images, height, features, width = values.shape
    padded = np.empty((images, height + extra + window.rows, features, width + extra + window.columns), np.float32)
    rows = slice(window.radius, window.radius + height)
    columns = slice(window.radius, window.radius + width)
    padded[:, : rows.start] = fill
    padded[:, rows.stop :] = fill
    padded[:, rows, :, : columns.start] = fill
    padded[:, rows, :, columns.stop :] = fill
    padded[:, rows, :, columns] = values
    return padded


# The rest runs in the kernel.


class _Reference(NamedTuple):
    """One of the references that are matched together."""

    group: Value  # its index in the task
    image: Value
    y: Value
    x: Value
    tap_list: Memory  # a count, and then the taps that it compares
    selector: Traced[Selector]


class _Rows(NamedTuple):
    """A search window's part of a padded array."""

    corner: Memory
    stride: Value

    @classmethod
    def of(cls, array: Memory, rows_per_image: Value, stride: Value, reference: _Reference) -> _Rows:
        row = reference.image * rows_per_image + reference.y
        return cls(corner=array + (row * stride + reference.x), stride=stride)

    def load_band(self, halves: int, dy: Value, offset: Value) -> list[Value]:
        """Load a wide vector from each of `ROWS` rows. Any second half comes from `ROWS` rows further down."""
        first = self.corner + offset
        if halves == 1:
            return [first.wide[(dy + row) * self.stride] for row in range(ROWS)]
        return [join([first[(dy + row + half * ROWS) * self.stride] for half in range(halves)]) for row in range(ROWS)]


def _match_at(
    halves: int,
    is_sparse: int,
    guide: Traced[PaddedGuide],
    taps: Memory,
    window: Traced[FloatWindow],
    task: Traced[MatchTask],
    selector: Traced[Selector],
    tap_lists: Memory,
) -> None:
    """Find the group of every reference of a task."""
    _, rows, features, columns = guide.values.shape
    stride = features * columns
    reference_count = task.references.shape[0]

    def together(first: Value) -> Iterator[_Reference]:
        for k in loop(minimum(reference_count - first, TOGETHER)):
            image, y, x = (task.references.get(3 * (first + k) + i) for i in range(3))
            tap_list = tap_lists + k * (taps.shape[0] + 1)
            yield _Reference(
                group=first + k, image=image, y=y, x=x, tap_list=tap_list, selector=for_window(selector, k)
            )

    for first in loop(reference_count, TOGETHER):
        for reference in together(first):
            taps_vary = task.is_masked + is_sparse > 0
            with when(taps_vary | (first < 1)):  # or else the lists that are there will do
                _list_taps(is_sparse, _Rows.of(guide.values, rows, stride, reference), taps, window, task, reference)

        for dy in loop(window.rows, ROWS * halves):
            for reference in together(first):
                values = _Rows.of(guide.values, rows, stride, reference)
                start = _Rows.of(guide.start, rows, guide.start_stride, reference)
                _measure_band(halves, is_sparse, window, values, start, reference, dy)

        for reference in together(first):
            compared = where(task.is_masked > 0, reference.tap_list.get(0), window.block_pixels)
            threshold = minimum(window.max_distance * compared.as_float(), FARTHEST)
            count = select_nearest(reference.selector, threshold.bits() | window.number_mask)
            corner = pack(reference.y, reference.x)
            own_corners = task.corners + reference.group * selector.group
            write_corners(reference.selector, count, window.number_mask, window.displacements, corner, own_corners)
            task.counts.put(reference.group, count)


def _own_block(values: _Rows, window: Traced[FloatWindow]) -> Memory:
    """Return the corner of the reference itself, at the centre of its window."""
    return values.corner + window.radius * (values.stride + 1)


def _list_taps(
    is_sparse: int,
    values: _Rows,
    taps: Memory,
    window: Traced[FloatWindow],
    task: Traced[MatchTask],
    reference: _Reference,
) -> None:
    """List the taps that a reference compares: those in its mask or, in a sparse guide, those where it is not zero."""
    tap_count = taps.shape[0]
    count = Variable(tap_count.like(0))
    for i in loop(tap_count):
        reference.tap_list.put(count.value + 1, taps.get(i))  # the next overwrites it, unless it is counted
        in_mask = task.masks.get((reference.group * tap_count + i) * task.is_masked)
        is_used = where(task.is_masked > 0, in_mask, 1)
        if is_sparse:  # `_measure_band` deals with the first tap
            value = _own_block(values, window).get(taps.get(i))
            is_used = where((i > 0) & (value.squared() > 0), is_used, 0)
        count.value += is_used
    reference.tap_list.put(0, count.value)


def _measure_band(
    halves: int,
    is_sparse: int,
    window: Traced[FloatWindow],
    values: _Rows,
    start: _Rows,
    reference: _Reference,
    dy: Value,
) -> None:
    """Offer the keys of the band of a reference's window that starts at row `dy`."""
    own_block = _own_block(values, window)
    for dx in loop(window.columns, WIDE // halves):
        sums = [Variable(vector) for vector in start.load_band(halves, dy, dx)]
        for i in loop(reference.tap_list.get(0)):
            tap = reference.tap_list.get(i + 1)
            a = own_block.get(tap).splat(WIDE)
            for total, b in zip(sums, values.load_band(halves, dy, dx + tap), strict=True):
                difference = b - a
                if is_sparse:  # the start has b^2 already, and (b - a)^2 - b^2 = a(a - 2b)
                    total.value += a * (-difference - b)
                else:
                    total.value += difference.squared()

        for row, total in enumerate(sums):
            slot = dy * window.columns + dx * ROWS * halves + row * WIDE
            numbers = window.numbers.wide[slot]
            distances = total.value
            if is_sparse:
                # The first feature, the mean, may be large, so its difference is squared directly. Whatever the
                # rounding, no distance may be negative, and the reference's own must be 0.
                difference = values.load_band(halves, dy, dx)[row] - own_block.get(0)
                distances = where(numbers > 0, maximum(distances + difference.squared(), 0), 0)
            offer(reference.selector, float_keys(distances, numbers, window.number_mask), slot)
