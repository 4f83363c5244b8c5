"""Match blocks with a depth along their paths, in a folded guide.

Each plane is laid out as a search area. A distance is the candidate's norm plus its product with the reference, as
in `words`, less what that sum is for the reference itself.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..device import Device
from ..search import WORST_KEY
from ..stack_search import StackMatches, StackSearch
from .jit import kernel
from .scratch import aligned, per_thread
from .search_area import Placement, SearchArea, load_words, measure_norms
from .selection import (
    ROWS,
    Selector,
    aligned_copy,
    float_keys,
    number_at,
    offer,
    pack,
    select_nearest,
    turn_buckets,
    unpack,
)
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, Variable, add_up, loop, maximum, round_up, where
from .words import WORD_PIXELS, add_byte_products, from_middle

TASK_REFERENCES = 512
OUTSIDE_MARK = 1 << 28  # is added to the norm of a block that leaves its plane; four of these fit an int32
THRESHOLD = OUTSIDE_MARK / 2  # above every real distance, and below every marked one


def match_stack(
    device: Device, guide: np.ndarray, starts: np.ndarray, paths: np.ndarray, search: StackSearch
) -> StackMatches:
    """Do `Backend.match_stack`."""
    windows = PathWindows.of(search)
    words, norms = _lay_out(device, guide, windows, search.block)
    shape = (len(starts), search.group, search.depth)
    matches = StackMatches(
        planes=np.empty(shape, np.int32),
        corners=np.empty((*shape, 2), np.int16),
        counts=np.empty(len(starts), np.int32),
    )
    match_task = kernel(_match_stack, search.block, search.depth)
    selector = per_thread(lambda: Selector.allocate(len(windows.numbers), search.group, power_of_two=True))
    factors = per_thread(lambda: aligned(search.depth * search.block**2 // WORD_PIXELS, np.int32))

    def work(first: int) -> None:
        part = slice(first, first + TASK_REFERENCES)
        task = StackTask(
            starts=starts[part],
            paths=paths[part].view(np.int32),
            planes=matches.planes[part],
            corners=matches.corners[part].view(np.int32),
            counts=matches.counts[part],
        )
        match_task(words, norms, windows, task, selector(), factors())

    device.for_each(work, range(0, len(starts), TASK_REFERENCES))
    return matches


class StackTask(NamedTuple):
    """Some references, and the room for their groups. All corners are packed."""

    starts: np.ndarray
    paths: np.ndarray
    planes: np.ndarray
    corners: np.ndarray
    counts: np.ndarray


class PathWindows(NamedTuple):
    """The search window of each shift along a path, padded to whole bundles of vectors. Threads share them."""

    radius: int
    planes: int  # as in `StackSearch`
    first_shift: int
    shift_count: int
    rows: int
    columns: int
    number_mask: int
    numbers: np.ndarray  # in the order in which keys are made
    penalties: np.ndarray  # likewise
    displacements: np.ndarray  # (shift, dy, dx), by number

    @classmethod
    def of(cls, search: StackSearch) -> PathWindows:
        rows = round_up(search.side, ROWS * HALVES)
        columns = round_up(search.side, LANES)
        numbers, penalties = search.tables(rows, columns)

        def in_key_order(table: np.ndarray) -> np.ndarray:
            # From (band, half, row, vector, lane) to (band, vector, row, lane, half).
            return aligned_copy(table.reshape(-1, HALVES, ROWS, columns // LANES, LANES).transpose(0, 3, 2, 4, 1))

        return cls(
            radius=search.radius,
            planes=search.planes,
            first_shift=search.shifts[0],
            shift_count=len(search.shifts),
            rows=rows,
            columns=columns,
            number_mask=search.number_mask,
            numbers=in_key_order(numbers),
            penalties=in_key_order(penalties),
            displacements=search.displacements,
        )


def _lay_out(device: Device, guide: np.ndarray, windows: PathWindows, block: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the words and the norms of every plane, with a radius of rows and columns before it and a window after."""
    pixels = np.ascontiguousarray(guide[:, 0], np.uint8)
    height = pixels.shape[1] + windows.rows
    width = round_up(pixels.shape[2], LANES) + windows.columns
    shape = (len(pixels), height, width, HALVES)
    words = aligned(math.prod(shape), np.int32).reshape(shape)
    norms = aligned(math.prod(shape), np.int32).reshape(shape)
    load_plane = kernel(_load_plane, block)

    def work(plane: int) -> None:
        area = SearchArea(height=height, width=width, words=words[plane], norms=norms[plane])
        load_plane(area, pixels[plane], windows.radius)

    device.for_each(work, range(len(pixels)))
    return words, norms


# The rest runs in kernels.


def _load_plane(block: int, area: Traced[SearchArea], plane: Memory, radius: Value) -> None:
    height, width = plane.shape
    placement = Placement(
        image_height=height, image_width=width, top=-radius, left=-radius, half_rows=radius.like(ROWS)
    )
    load_words(area, plane, placement)
    measure_norms(area, placement, block, inside_mark=0, outside_mark=OUTSIDE_MARK)


class _Distances:
    """Measures distances from one reference. A block is given by its corner's index in each of its planes."""

    def __init__(self, block: int, words: Memory, norms: Memory, factors: Memory, reference: list[Value]) -> None:
        self.block = block
        self.words = words
        self.norms = norms
        self.factors = factors  # ``64 - a`` for the reference's words: (depth, words in a row, rows)
        self.stride = words.shape[2] * HALVES

        for z, corner in enumerate(reference):
            for column in self._each_column():
                for y in range(block):
                    word = words.get(corner + y * self.stride + column * WORD_PIXELS * HALVES)
                    self._factors(z, column).put(y, from_middle(word))
        (with_itself,) = self._products(reference, rows=1)
        self.own_terms = self._plus_norms(with_itself, reference, row=0).shuffle([0] * WIDE)

    def to(self, candidates: list[Value]) -> Iterator[Value]:
        """Yield the integer distances to a wide vector of candidates in each of `ROWS` rows."""
        for row, product in enumerate(self._products(candidates, ROWS)):
            yield self._plus_norms(product - self.own_terms, candidates, row)

    def _each_column(self) -> Iterator[Value]:
        return loop(self.stride.like(self.block // WORD_PIXELS))

    def _factors(self, z: int, column: Value) -> Memory:
        return self.factors + (z * self.block // WORD_PIXELS + column) * self.block

    def _plus_norms(self, start: Value, candidates: list[Value], row: int) -> Value:
        return add_up([start, *(self.norms.wide[corner + row * self.stride] for corner in candidates)])

    def _products(self, candidates: list[Value], rows: int) -> list[Value]:
        """Return ``2b(64 - a)``, summed over the block, for so many rows of candidates."""
        sums = [Variable(self.stride.splat(WIDE).like(0)) for _ in range(rows)]
        for z, corner in enumerate(candidates):
            plane = self.words.wide + corner
            for column in self._each_column():
                factors = [self._factors(z, column).get(y).splat(WIDE) for y in range(self.block)]
                words = [plane[y * self.stride + column * WORD_PIXELS * HALVES] for y in range(self.block + rows - 1)]
                for row, total in enumerate(sums):
                    pairs = list(zip(words[row : row + self.block], factors, strict=True))
                    total.value = add_byte_products(total.value, pairs)
        return [total.value + total.value for total in sums]


def _match_stack(
    block: int,
    depth: int,
    words: Memory,
    norms: Memory,
    windows: Traced[PathWindows],
    task: Traced[StackTask],
    selector: Traced[Selector],
    factors: Memory,
) -> None:
    """Find the group of every reference of a task."""
    length, height, width, _ = words.shape
    stride = width * HALVES
    keys_per_shift = windows.rows * windows.columns

    def window_corners(start: Value, path: Memory, shift: Value) -> list[Value]:
        """Return the index of the first candidate of a shift's window, in each plane of its depth."""
        indices = []
        for z in range(depth):
            y, x = unpack(path.get(shift + z))
            indices.append(((start + shift + z) * height + y) * stride + x * HALVES)
        return indices

    for group in loop(task.counts.shape[0]):
        start = task.starts.get(group)
        path = task.paths + (group * (2 * windows.planes + depth) + windows.planes)  # from the reference's first plane
        to_centre = windows.radius * (stride + HALVES)
        reference = [corner + to_centre for corner in window_corners(start, path, shift=start.like(0))]
        distances = _Distances(block, words, norms, factors, reference)

        for i in loop(windows.shift_count):
            shift = windows.first_shift + i
            slot = Variable(i * keys_per_shift)
            is_in_stack = (start + shift >= 0) & (start + shift + depth <= length)
            # Of the next two loops, one runs and the other has a length of 0.
            for k in loop(where(is_in_stack, i.like(0), keys_per_shift), WIDE):
                selector.keys[i * keys_per_shift + k] = k.splat(WIDE).like(WORST_KEY)
            corners = window_corners(start, path, shift)
            for dy in loop(where(is_in_stack, windows.rows, 0), ROWS * HALVES):
                for dx in loop(windows.columns, LANES):
                    for row in distances.to([corner + dy * stride + dx * HALVES for corner in corners]):
                        penalised = row.as_float() + windows.penalties.wide[slot.value]
                        keys = float_keys(penalised, windows.numbers.wide[slot.value], windows.number_mask)
                        offer(selector, keys, slot.value)
                        slot.value += WIDE
            turn_buckets(selector)

        count = select_nearest(selector, group.as_float().like(THRESHOLD).bits() | windows.number_mask)
        task.counts.put(group, maximum(count, 1))
        for k in loop(selector.group):
            number = number_at(selector, k, count, windows.number_mask)
            shift, dy, dx = (windows.displacements.get(3 * number + i) for i in range(3))
            for z in range(depth):
                entry = (group * selector.group + k) * depth + z
                task.planes.put(entry, start + shift + z)
                task.corners.put(entry, path.get(shift + z) + pack(dy, dx))
