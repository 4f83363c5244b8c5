"""Cut the grid of references into *patches*, and share those among the threads.

Each patch is filtered into sums of its own, which are then added to the images' in a fixed order. The cuts depend on
the image alone, so no result depends on the number of threads or on the tiles.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..device import Device
from ..filters import Sums
from ..search import Matches, Search
from .jit import kernel
from .levels import GroupLevels, Level, level_at
from .scratch import aligned
from .simd import LANES, Memory, Traced, Value, along, loop, minimum, round_up

PATCH_SIDE = 128  # pixels: so few that a patch's scratch space stays in the cache
SLIVER = 2  # so few last rows or columns of references join the patch before them
# A task takes several small patches, up to the area of so many whole ones, while that leaves so many tasks.
PATCHES_PER_TASK = 2
MIN_TASKS = 16


class Patch(NamedTuple):
    """One row of a table of patches, as a kernel has loaded it."""

    image: Value
    top: Value  # these four are rows and columns of the grid
    bottom: Value
    left: Value
    right: Value
    y: Value  # the first pixel that its groups can reach, where its own sums start
    x: Value


PATCH_FIELDS = len(Patch._fields)


class Cut(NamedTuple):
    """A grid, cut into patches."""

    tasks: list[np.ndarray]  # each an int64 table of a few patches, with the columns of `Patch`
    rows: int  # the most rows of references in any patch
    columns: int


class PatchSums(NamedTuple):
    """One task's patches, and the sums of each: ``(patches, channels, height, stride)``."""

    patches: np.ndarray
    estimate: np.ndarray
    weight: np.ndarray


class GridGroups(NamedTuple):
    """The group of each reference on a grid of `rows` by `columns`, in every image."""

    rows: int
    columns: int
    corners: np.ndarray
    counts: np.ndarray
    levels: GroupLevels

    @classmethod
    def of(cls, grid: tuple[int, int], matches: Matches, levels: np.ndarray | None) -> GridGroups:
        rows, columns = grid
        corners, counts = matches
        return cls(rows=rows, columns=columns, corners=corners, counts=counts, levels=GroupLevels.of(levels))


@lru_cache(maxsize=16)
def cut_grid(
    images: int, grid: tuple[int, int], search: Search, origin: tuple[int, int], patch_height: int = PATCH_SIDE
) -> Cut:
    """Cut the grid of some images that lie at `origin` in the whole. Later calls share the result: do not write it."""
    full_rows = patch_height // search.step
    full_columns = PATCH_SIDE // search.step
    row_spans = _spans(grid[0], origin[0] // search.step, full_rows)
    column_spans = _spans(grid[1], origin[1] // search.step, full_columns)

    fields = np.broadcast_arrays(
        np.arange(images)[:, None, None],
        *row_spans.T[:, :, None],
        *column_spans.T,
        np.maximum(row_spans[:, :1] * search.step - search.radius, 0),
        np.maximum(column_spans[:, 0] * search.step - search.radius, 0),
    )
    patches = np.ascontiguousarray(np.stack(fields, axis=-1).reshape(-1, PATCH_FIELDS), np.int64)

    rows = int(np.diff(row_spans).max())
    columns = int(np.diff(column_spans).max())
    by_area = PATCHES_PER_TASK * full_rows * full_columns // (rows * columns)
    per_task = max(1, min(by_area, len(patches) // MIN_TASKS))
    tasks = [patches[first : first + per_task] for first in range(0, len(patches), per_task)]
    return Cut(tasks=tasks, rows=rows, columns=columns)


def _spans(count: int, first: int, size: int) -> np.ndarray:
    """Return the start and stop of each patch along an axis of `count` references, the `first` of the whole image's.

    The cuts fall on multiples of `size` in the whole image, so that a tile adds in the same order as it would.
    """
    cuts = range(size - first % size, count - SLIVER, size)
    return np.array(list(pairwise([0, *cuts, count])))


def reached_size(cut: Cut, search: Search, height: int, width: int) -> tuple[int, int]:
    """Return the most rows and columns of pixels that a patch's groups reach. The columns fill whole vectors."""
    window = 2 * search.radius + search.block
    rows = min(height, (cut.rows - 1) * search.step + window)
    columns = min(width, (cut.columns - 1) * search.step + window)
    return rows, round_up(columns, LANES)


def sum_patches(
    device: Device, sums: Sums, cut: Cut, size: tuple[int, int], filter_task: Callable[[PatchSums], None]
) -> None:
    """Have `filter_task` fill each task's own sums, which have this `size`, and add them to `sums` in order."""
    channels = sums.weight.shape[1]

    def work(patches: np.ndarray) -> PatchSums:
        shape = (2, len(patches), channels, *size)
        both = aligned(math.prod(shape)).reshape(shape)
        own = PatchSums(patches=patches, estimate=both[0], weight=both[1])
        filter_task(own)
        return own

    add_patches = kernel(_add_patches)
    for own in device.each(work, cut.tasks):
        add_patches(sums.estimate, own.patches, own.estimate)
        add_patches(sums.weight, own.patches, own.weight)


# The rest runs in kernels.


def each_patch(patches: Memory) -> Iterator[tuple[Value, Patch]]:
    """Loop over a table of patches, yielding the index and the fields of each."""
    for index in loop(patches.shape[0]):
        yield index, Patch._make(patches.get(index * PATCH_FIELDS + i) for i in range(PATCH_FIELDS))


def each_reference(patch: Patch, grid_columns: Value) -> Iterator[Value]:
    """Loop over a patch's references, yielding the index of each on its image's grid."""
    for row in loop(patch.bottom - patch.top):
        for column in loop(patch.right - patch.left):
            yield (patch.top + row) * grid_columns + patch.left + column


def group_at(groups: Traced[GridGroups], image: Value, on_grid: Value) -> tuple[Value, Memory]:
    """Return the number of blocks in a reference's group, and their corners."""
    index = image * groups.rows * groups.columns + on_grid
    return groups.counts.get(index), groups.corners + 2 * index * groups.corners.shape[1]


def group_level(groups: Traced[GridGroups], image_channel: Value, on_grid: Value) -> Level:
    """Return the level of a reference's group. `image_channel` is ``image * channels + channel``."""
    return level_at(groups.levels, image_channel * groups.rows * groups.columns + on_grid)


def corner_at(corners: Memory, index: Value) -> tuple[Value, Value]:
    """Load ``(y, x)`` from an array of corners."""
    return corners.get(2 * index), corners.get(2 * index + 1)


def _add_patches(total: Memory, patches: Memory, parts: Memory) -> None:
    """Add each patch's own sums to the images' sums."""
    _, channels, height, width = total.shape
    _, _, rows, stride = parts.shape
    for index, patch in each_patch(patches):
        for channel in loop(channels):
            for i in loop(minimum(rows, height - patch.y)):
                target = total + (((patch.image * channels + channel) * height + patch.y + i) * width + patch.x)
                source = parts + ((index * channels + channel) * rows + i) * stride
                for x, lanes in along(minimum(stride, width - patch.x)):
                    target[x] = target.by(lanes)[x] + source.by(lanes)[x]
