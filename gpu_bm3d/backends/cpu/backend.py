"""Splits the primitives into tasks for the thread pool.

Each patch of references is filtered into sums of its own, which are added up in a fixed order, so no
result depends on the number of threads.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...common.arrays import Array
from ..base import Backend
from ..cells import LevelNetwork
from ..cubes import CUBE, by_columns, fused_tables
from ..device import Section
from ..filters import Filter, Sums
from ..host import HostBackend
from ..ridge import RIDGE_BLOCK, RIDGE_GROUP
from ..search import OUTSIDE, QUADRANT, Matches, Search
from ..stack_search import StackMatches, StackSearch
from ..statistics import BLOCK_COLUMNS
from . import blocks as kernels
from . import fourier
from .cells import cell_levels
from .describe import describe
from .filter import Space, patch_filter
from .filter_stack import stack_filter
from .levels import GroupLevels
from .match import Area, Window, match_cells
from .match_at import TOGETHER, Candidates, matcher
from .match_stack import Plane, Shifts, stack_matcher
from .patches import PATCH, cut_grid
from .pool import Cores
from .regress import Matrices, regress_patches
from .scratch import aligned, kept, per_thread
from .selection import Selector
from .shrink import PILOT, Shrinkage
from .simd import HALVES, LANES

REFERENCES_PER_TASK = 512
TALL_PATCH = 2 * PATCH
PATCHES_PER_THREAD = 4
# Blocks lie apart if the image has this many pixels for each one that is filtered, as with groups of 16 at step 8.
# It is then quicker to transform them one by one.
PIXELS_IF_APART = 4


class CpuBackend(HostBackend):
    """Compiled SIMD kernels on all cores."""

    name = "cpu"
    fuses = True

    def __init__(self, threads: int | None = None) -> None:
        super().__init__(cores := Cores(threads))
        self._threads = cores.threads

    def divided(self) -> list[Backend]:
        return [CpuBackend(1)] * self._threads

    def can_fuse(self, search: Search, shrink: Filter) -> bool:
        return super().can_fuse(search, shrink) or (shrink.transform == "dft" and shrink.block <= fourier.LARGEST_BLOCK)

    def match(self, guide: Array, search: Search) -> Matches:
        grid = search.grid(*guide.shape[2:])
        corners, counts = matches = _empty_matches(len(guide) * grid[0] * grid[1], search)
        # No match depends on the cuts. Taller patches repeat less at their edges, if each thread still gets several.
        is_large = guide.size >= PATCHES_PER_THREAD * self._threads * TALL_PATCH * PATCH
        tasks, largest = cut_grid(len(guide), grid, search, (0, 0), TALL_PATCH if is_large else PATCH)
        window = Window.of(search)
        scratch = partial(kept, _matching_space, search, *largest)

        def work(patches: np.ndarray) -> None:
            match_cells(
                guide, *guide.shape[2:], patches, len(patches), window, *scratch(), corners.view(np.int32), counts
            )

        self.device.for_each(work, tasks)
        return matches

    def match_at(self, guide: Array, references: Array, search: Search, masks: Array = None) -> Matches:
        window = Candidates.of(search)
        planes = guide.shape[1]
        footprint = search.block if planes == 1 else 1
        sample = guide[:, :, ::4, ::4]
        sparse = planes > 1 and masks is None and np.count_nonzero(sample) < sample.size / 2
        # A row's planes lie together, so that a band of a window is one stretch of memory.
        if planes == 1 and masks is None:
            padded = window.around(guide.swapaxes(1, 2), OUTSIDE)
            penalty = np.zeros((1, 1, 1, padded.shape[3]), np.float32)
        else:
            padded = window.around(guide.swapaxes(1, 2), 0)
            fitting = np.zeros((len(guide), *(side - footprint + 1 for side in guide.shape[2:])), np.float32)
            inside = np.einsum("ipyx,ipyx->iyx", guide[:, 1:], guide[:, 1:]) if sparse else fitting
            penalty = window.around(inside[:, :, None], OUTSIDE, short_by=footprint - 1)
        offsets = np.ravel_multi_index(np.indices((footprint, planes, footprint)), padded.shape[1:]).ravel()
        masked = masks is not None
        masks = masks.reshape(-1, offsets.size) if masked else np.ones((1, 1), np.uint8)
        corners, counts = matches = _empty_matches(len(references), search)
        scratch = per_thread(
            lambda: (_selector(window.numbers, search, TOGETHER), np.empty((TOGETHER, len(offsets) + 1), np.int64))
        )
        worthwhile = REFERENCES_PER_TASK * 1024 // len(window.numbers)  # more, the narrower the window is
        count = max(REFERENCES_PER_TASK, min(worthwhile, -(-len(references) // self._threads)))

        def work(start: int) -> None:
            part = slice(start, start + count)
            matcher(search, sparse)(
                padded, padded.shape, penalty, penalty.shape[1] > 1, references[part], len(counts[part]),
                masks[part] if masked else masks, masked, offsets, len(offsets), window, *scratch(),
                corners[part].view(np.int32), counts[part],
            )  # fmt: skip

        self.device.for_each(work, range(0, len(references), count))
        return matches

    def gather(self, images: Array, image_indices: Array, corners: Array, block: int) -> Array:
        blocks = np.empty((len(corners), images.shape[1], corners.shape[1], block, block), np.float32)
        kernels.gather(images, images.shape, image_indices, corners, blocks, blocks.shape)
        return blocks

    def aggregate(self, sums: Sums, image_indices: Array, corners: Array, blocks: Array, weights: Array) -> None:
        kernels.aggregate(*sums, sums.weight.shape, image_indices, corners, blocks, blocks.shape, weights)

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
        levels: Array = None,
    ) -> None:
        grid = search.grid(*noisy.shape[2:])
        tasks, size = _reached(noisy, grid, search, origin)
        shrinkage = Shrinkage.of(shrink, shrink.transform, shrink.window)
        inputs: tuple = noisy, noisy if pilot is None else pilot, noisy.shape, grid, *matches, search.group
        inputs += (GroupLevels.of(levels),)
        if shrink.transform == "dft":
            size, kernel = (size[0], size[1] + fourier.ROW), fourier.fourier_filter(shrink.rule, shrink.block)
            tables = fourier.Tables.of(shrink.window, search.group)
            inputs += fourier.noise_rows(variance, shrink.block), shrinkage, tables, size
            space: Callable[[], object] = per_thread(lambda: fourier.room(shrink.block, search.group))
        else:
            whole_blocks = search.group * PIXELS_IF_APART <= search.step**2
            kernel = patch_filter(shrink.transform, shrink.rule, max(16, search.group), whole_blocks)
            inputs += by_columns(variance, shrink.block), shrinkage
            space = partial(kept, Space.of, *size, whole_blocks)
        self._sum_patches(sums, tasks, size, lambda *own: kernel(*inputs, space(), *own))

    def match_stack(self, guide: Array, starts: Array, paths: Array, search: StackSearch) -> StackMatches:
        windows, shape = Shifts.of(search), (len(starts), search.group, search.depth)
        pixels, (load, kernel) = np.ascontiguousarray(guide[:, 0], np.uint8), stack_matcher(search.block, search.depth)
        size = len(guide), guide.shape[2] + windows.rows, -(-guide.shape[3] // LANES) * LANES + windows.columns, HALVES
        padded, norms = (aligned(math.prod(size), np.int32).reshape(size) for _ in range(2))

        def load_plane(i: int) -> None:
            load(Plane(size[1], size[2], padded[i], norms[i]), pixels[i], pixels.shape[1:], search.radius)

        self.device.for_each(load_plane, range(len(guide)))
        matches = StackMatches(
            np.empty(shape, np.int32), np.empty((*shape, 2), np.int16), np.empty(len(starts), np.int32)
        )
        words = search.depth * search.block**2 // QUADRANT
        scratch = per_thread(lambda: (Selector.of(len(windows.numbers), search.group, True), aligned(words, np.int32)))

        def work(start: int) -> None:
            part = slice(start, start + REFERENCES_PER_TASK)
            planes, corners, counts = (each[part] for each in matches)
            kernel(
                padded, norms, size, starts[part], paths[part].view(np.int32), len(counts), windows, *scratch(),
                planes, corners.view(np.int32), counts,
            )  # fmt: skip

        self.device.for_each(work, range(0, len(starts), REFERENCES_PER_TASK))
        return matches

    def filter_stack(
        self,
        sums: Sums,
        noisy: Array,
        pilot: Array,
        matches: StackMatches,
        variance: np.ndarray,
        shrink: Filter,
        levels: Array = None,
    ) -> None:
        transform = "cube" if shrink.block == CUBE else shrink.transform
        kernel = stack_filter(transform, shrink.rule)
        table, taper = fused_tables(variance, shrink.window)
        shrinkage, space = Shrinkage.of(shrink, transform, taper), per_thread(lambda: aligned(2 * PILOT))

        def work(start: int) -> tuple[tuple[slice, ...], np.ndarray]:
            part = slice(start, start + 4 * REFERENCES_PER_TASK)
            planes, corners, counts = (each[part] for each in matches)
            own_levels = GroupLevels.of(None if levels is None else levels[:, part])
            ends = (planes, 1), *((corners[..., i].copy(), shrink.block) for i in range(2))
            (z, z_end), (y, y_end), (x, x_end) = ((int(each.min()), int(each.max()) + side) for each, side in ends)
            # An odd plane keeps a block's planes out of one set of the cache, where those of 128x128 all fall.
            box, inside = np.s_[z:z_end, :, y:y_end, x:x_end], np.s_[..., : y_end - y, : x_end - x]
            copies = np.zeros((4, z_end - z, noisy.shape[1], y_end - y | 1, x_end - x | 1), np.float32)
            for copy, source in zip(copies, (noisy,) if pilot is None else (noisy, pilot), strict=False):
                copy[inside] = source[box]
            groups = planes, corners, counts, *planes.shape[:2]
            kernel(*copies, copies.shape[1:], (z, y, x), *groups, table, own_levels, shrinkage, space())
            return box, copies[2:][inside]

        for box, parts in self.device.each(work, range(0, len(matches.counts), 4 * REFERENCES_PER_TASK)):
            for total, part in zip(sums, parts, strict=True):
                total[box] += part

    def regress(
        self,
        sums: Sums,
        planes: tuple[Array, Array],
        corners: Array,
        ridge: np.ndarray,
        reach: int,
        levels: Array = None,
    ) -> None:
        grid, matrices = corners.shape[1:3], per_thread(Matrices.new)
        tasks, size = _reached(planes[0], grid, Search(RIDGE_BLOCK, QUADRANT, reach, RIDGE_GROUP, 0, False), (0, 0))
        inputs = *planes, planes[0].shape, corners, grid, ridge, GroupLevels.of(levels), size
        self._sum_patches(sums, tasks, size, lambda *own: regress_patches(*inputs, matrices(), *own))

    def _sum_patches(
        self, sums: Sums, tasks: list[np.ndarray], size: tuple[int, int], kernel: Callable[..., None]
    ) -> None:
        def work(patches: np.ndarray) -> np.ndarray:
            shape = (2, len(patches), sums.weight.shape[1], *size)
            parts = aligned(math.prod(shape)).reshape(shape)
            kernel(patches, len(patches), *parts)
            return parts

        for patches, parts in zip(tasks, self.device.each(work, tasks), strict=True):
            for total, part in zip(sums, parts, strict=True):
                kernels.add_patches(total, total.shape, patches, part, part.shape)

    def describe(
        self, planes: np.ndarray, corners: np.ndarray, view: np.ndarray, limits: np.ndarray, textures: np.ndarray
    ) -> np.ndarray:
        rows = np.empty((len(corners), BLOCK_COLUMNS), np.float32)
        describe(planes, planes.shape, corners, len(corners), view, limits, textures, rows)
        return rows

    def cell_levels(self, planes: Array, network: LevelNetwork) -> Array:
        return cell_levels(self.device, planes, network)

    def average(self, sums: Sums, window: np.ndarray, area: tuple[range, range], cover: Array = None) -> Array:
        estimate, weight = sums

        def work(section: Section) -> None:
            images, _, rows = section
            kernels.averager(len(window))(
                estimate[images], weight[images], (weight if cover is None else cover)[images], cover is not None,
                weight[images].shape, window, rows.start, rows.stop,
                np.zeros(weight.shape[3] + len(window), np.float32),
            )  # fmt: skip

        self.device.for_each(work, self.device.sections(estimate.shape))
        return estimate[(..., *(slice(side.start, side.stop) for side in area))]


def _reached(
    planes: Array, grid: tuple[int, int], search: Search, origin: tuple[int, int]
) -> tuple[list[np.ndarray], tuple[int, int]]:
    """Cut the grid into tasks, and return the most rows and columns of pixels that a patch's groups reach."""
    tasks, largest = cut_grid(len(planes), grid, search, origin)
    height, width = (
        min(side, (count - 1) * search.step + 2 * search.radius + search.block)
        for side, count in zip(planes.shape[2:], largest, strict=True)
    )
    return tasks, (height, -(-width // LANES) * LANES)


def _matching_space(search: Search, rows: int, columns: int) -> tuple[Area, Selector]:
    window = Window.of(search)
    return Area.of(window, rows, columns), _selector(window.numbers, search)


def _selector(numbers: np.ndarray, search: Search, windows: int = 1) -> Selector:
    return Selector.of(len(numbers), search.group, search.power_of_two, windows)


def _empty_matches(groups: int, search: Search) -> Matches:
    return Matches(np.empty((groups, search.group, 2), np.int16), np.empty(groups, np.int32))
