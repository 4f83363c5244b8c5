"""Splits the primitives into tasks for the thread pool.

The grid of references is cut into *patches* that depend on the image alone. Each is filtered into
sums of its own, which are added up in a fixed order, so no result depends on the number of threads.
"""

import threading
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..base import CELL, FUSED_BLOCK, OUTSIDE, Backend, Filter, Matches, Search, Sums
from ..device import Array, Section
from . import blocks as kernels
from . import match
from .filter import PILOT, patch_filter
from .pool import Cores
from .selection import Selector, aligned, selector_scratch, selector_tables, window_shape
from .simd import LANES

PATCH = 128  # pixels along a patch's side: its scratch space stays in the cache
REFERENCES_PER_TASK = 512


class CpuBackend(Backend):
    """Compiled SIMD kernels on all cores."""

    name = "cpu"
    fuses = True

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(Cores(threads))

    def match(self, guide: Array, search: Search) -> Matches:
        if not search.shares_cells:
            return super().match(guide, search)
        grid = search.grid(*guide.shape[2:])
        matches = _empty_matches(len(guide) * grid[0] * grid[1], search)
        tasks, (rows, columns) = _tasks(len(guide), grid, search, (0, 0))
        height, width = window_shape(search)
        tables = selector_tables(search)

        @_per_thread
        def scratch() -> tuple:
            area = np.empty((CELL * (rows + 1) + height, CELL * (columns + 1) + width), np.float32)
            return Selector(*tables, *selector_scratch(search)), area, _zeros((columns + 2) * height * width)

        list(self.device.each(lambda patches: match.match_cells(guide, patches, *scratch(), *matches), tasks))
        return matches

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        margins = [(0, 0), (0, 0), *((search.radius, side - search.radius) for side in window_shape(search))]
        padded = np.pad(guide, margins)
        footprint = search.block if guide.shape[1] == 1 else 1
        penalty = np.full(padded.shape[2:], OUTSIDE, np.float32)
        penalty[tuple(slice(search.radius, search.radius + side - footprint + 1) for side in guide.shape[2:])] = 0
        offsets = np.ravel_multi_index(np.indices((guide.shape[1], footprint, footprint)), padded.shape[1:]).ravel()
        masks = np.empty((0, offsets.size), np.uint8) if masks is None else masks.reshape(-1, offsets.size)
        corners, counts = _empty_matches(len(references), search)
        tables = selector_tables(search)
        scratch = _per_thread(lambda: (Selector(*tables, *selector_scratch(search)), np.empty_like(offsets)))

        def work(start: int) -> None:
            part = slice(start, start + REFERENCES_PER_TASK)
            match.match_at(
                padded, penalty, references[part], masks[part], offsets, *scratch(), corners[part], counts[part]
            )

        list(self.device.each(work, range(0, len(references), REFERENCES_PER_TASK)))
        return Matches(corners, counts)

    def gather(self, planes: Array, images: Array, corners: Array, block: int) -> Array:
        blocks = np.empty((len(corners), planes.shape[1], corners.shape[1], block, block), np.float32)
        kernels.gather(planes, images, corners, blocks)
        return blocks

    def aggregate(self, sums: Sums, images: Array, corners: Array, blocks: Array, weights: Array) -> None:
        kernels.aggregate(*sums, images, corners, blocks, weights)

    def filter(
        self,
        sums: Sums,
        noisy: Array,
        pilot: Array,
        matches: Matches,
        variance: Array,
        search: Search,
        shrink: Filter,
        origin: tuple[int, int],
    ) -> None:
        grid = search.grid(*noisy.shape[2:])
        tasks, largest = _tasks(len(noisy), grid, search, origin)
        height, width = (
            min(side, (count - 1) * search.step + 2 * search.radius + FUSED_BLOCK)
            for side, count in zip(noisy.shape[2:], largest, strict=True)
        )
        width = -(-width // LANES) * LANES
        # The kernel's lanes are vertical frequencies.
        table = variance.reshape(-1, FUSED_BLOCK, FUSED_BLOCK).swapaxes(1, 2).flatten()
        settings = (*grid, np.float32(shrink.power), shrink.weighted, shrink.window)
        kernel = patch_filter(shrink.transform, shrink.rule)
        inputs = noisy, noisy if pilot is None else pilot

        @_per_thread
        def scratch() -> tuple:
            area, size = _zeros(height * width).reshape(height, width), height * width * LANES
            return (
                area,
                aligned(size),
                aligned(size),
                _zeros(size),
                aligned(2 * PILOT),
                np.empty(search.group, np.int64),
            )

        def work(patches: np.ndarray) -> np.ndarray:
            parts = _zeros(2 * len(patches) * noisy.shape[1] * height * width).reshape(2, -1)
            kernel(*inputs, patches, *matches, table, settings, scratch(), parts[0], parts[1])
            return parts.reshape(2, len(patches), -1, height, width)

        for patches, parts in zip(tasks, self.device.each(work, tasks), strict=True):
            for total, part in zip(sums, parts, strict=True):
                kernels.add_patches(total, patches, part)

    def average(self, sums: Sums, window: np.ndarray, cover: Array = None) -> Array:
        estimate, weight = sums
        cover = weight[:0] if cover is None else cover

        def work(section: Section) -> None:
            images, _, rows = section
            lines = np.zeros((2, weight.shape[3] + len(window)), np.float32)
            kernels.average(estimate[images], weight[images], cover[images], window, rows.start, rows.stop, lines)

        list(self.device.each(work, self.device.sections(estimate.shape)))
        return estimate


def _zeros(size: int) -> np.ndarray:
    array = aligned(size)
    array.fill(0)
    return array


def _per_thread(make: Callable[[], tuple]) -> Callable[[], tuple]:
    """Return a function that calls `make` once in each thread, and remembers the result."""
    made: dict[int, tuple] = {}

    def get() -> tuple:
        thread = threading.get_ident()
        if thread not in made:
            made[thread] = make()
        return made[thread]

    return get


def _empty_matches(groups: int, search: Search) -> Matches:
    return Matches(np.empty((groups, search.group, 2), np.int16), np.empty(groups, np.int32))


def _tasks(
    images: int, grid: tuple[int, int], search: Search, origin: tuple[int, int]
) -> tuple[list[np.ndarray], tuple[int, ...]]:
    """Cut the grid into patches, a few to a task; also return the rows and columns of the largest.

    A patch is ``image, top, bottom, left, right`` on the grid, then the first pixel ``y, x`` that it
    can reach. The cuts are those of the whole image, so that a tile adds in the same order.
    """
    size = PATCH // search.step
    rows, columns = (
        list(pairwise([0, *range(size - start // search.step % size, count, size), count]))
        for count, start in zip(grid, origin, strict=True)
    )
    patches: np.ndarray = np.empty((images, len(rows), len(columns), 7), np.int64)
    patches[..., 0] = np.arange(images)[:, None, None]
    patches[..., 1:3] = np.array(rows)[:, None]
    patches[..., 3:5] = columns
    patches[..., 5:7] = np.maximum(patches[..., [1, 3]] * search.step - search.radius, 0)
    patches = patches.reshape(-1, 7)
    largest = tuple(min(size, count) for count in grid)
    per_task = max(1, min(2 * size * size // (largest[0] * largest[1]), len(patches) // 16))
    return [patches[i : i + per_task] for i in range(0, len(patches), per_task)], largest
