"""A pass of BM3D over a video or a volume, whose frames or slices are the images. Blocks span several."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..backends.base import CELL, Backend, Filter, Resampling, StackMatches, StackSearch, Sums
from ..backends.cubes import CUBE
from ..backends.device import Array
from .matching import make_guide
from .motion import MOST_MOTION, TILE, find_motion, follow
from .shrinkage import shrink_groups
from .staged import chunks_by_size, gather_pair
from .stages import FOLDED_LEVELS
from .steps import Planes, Reach, Step
from .transforms import DeepTransform, coefficient_variance

PATCH, PATCH_PLANES = 64, 16  # references are listed a patch at a time, so that neighbours in the list lie together


@dataclass(frozen=True)
class StackPass(Step):
    """Makes the basic estimate or, with that as its pilot, the final one."""

    search: StackSearch
    shrink: Filter
    step: int
    noisy_share: float
    follows_motion: bool

    spans_planes = True

    @property
    def grid(self) -> int:  # type: ignore[override]
        return int(np.lcm(2 * self.step, TILE if self.follows_motion else 1))

    def reach(self, before: Reach) -> Reach:
        radius = self.search.radius + MOST_MOTION * self.follows_motion  # for the nearest planes only
        return before.after_pass(self.search.block + radius, radius, self.search.block)

    def floats_per_pixel(self, channels: int) -> float:
        return 5 * channels + 5 + (2 * self.search.group * self.search.depth + 24) / (2 * self.step**2)

    def run(self, backend: Backend, planes: Planes) -> Planes:
        xp, search, shrink, (length, _, height, width) = backend.xp, self.search, self.shrink, planes.noisy.shape
        # A folded guide's rows are whole words.
        size = max(height, search.block), max(width + -width % CELL, search.block)
        noisy, pilot = (_padded(backend, each, size) for each in (planes.noisy, planes.estimate))
        guide = make_guide(backend, planes.measured, noisy, pilot, FOLDED_LEVELS, self.noisy_share)
        references = xp.asarray(_references(length, size, search.block, self.step))
        starts, motion = xp.minimum(references[:, 0], length - search.depth), planes.motion
        motion = find_motion(backend, guide) if self.follows_motion and motion is None else motion
        matches = backend.match_stack(guide, starts, follow(xp, motion, references, starts, search, size), search)

        sums = backend.new_sums(noisy.shape)
        variance = coefficient_variance(shrink.transform, shrink.block, planes.measured.covariance[0])
        levels = None
        if planes.levels is not None:  # a group's first block is its reference
            levels = planes.levels.in_stack(xp, matches.planes[:, 0], matches.corners[:, 0], search.block)
        if backend.fuses:
            backend.filter_stack(sums, noisy, pilot, matches, variance, shrink, levels)
        else:
            filter_stack_staged(backend, sums, noisy, pilot, matches, variance, shrink, levels)
        return replace(
            planes, estimate=backend.average(sums, shrink.window, (range(height), range(width))), motion=motion
        )


def _padded(backend: Backend, planes: Array, size: tuple[int, int]) -> Array:
    if planes is None:
        return None
    return (
        backend.xp.ascontiguousarray(planes)
        if planes.shape[2:] == size
        else backend.resample(planes, Resampling(), size)
    )


@lru_cache(maxsize=4)
def _references(length: int, size: tuple[int, int], block: int, step: int) -> np.ndarray:
    """List ``(plane, y, x)`` so that every voxel has a block, wherever motion takes the blocks' other planes."""
    lattices = []
    for plane in range(length):
        last = plane in (0, length - 1)
        # Cubes fill every second plane, by turns half a cube aside. Blocks that overlap make a chequerboard.
        shift = block // 2 * (plane // 2 % 2) if block == CUBE else 0
        rows, columns = (np.arange(-shift, side - block + step, step).clip(0, side - block) for side in size)
        i, j = np.ix_(range(len(rows)), range(len(columns)))
        chosen = ((plane + i + j) % 2 == 0) | (i % max(1, len(rows) - 1) + j % max(1, len(columns) - 1) == 0)
        i, j = np.nonzero(
            np.broadcast_to(last or plane % 2 == 0, chosen.shape) if block == CUBE else chosen | (step > CELL)
        )
        lattices.append(np.stack([np.full(len(i), plane), rows[i], columns[j]], axis=1, dtype=np.int32))
    references = np.concatenate(lattices)
    return references[np.lexsort((references // (PATCH_PLANES, PATCH, PATCH)).T[::-1])]


def filter_stack_staged(
    backend: Backend,
    sums: Sums,
    noisy: Array,
    pilot: Array,
    matches: StackMatches,
    variance: Array,
    shrink: Filter,
    levels: Array = None,
) -> None:
    """Filter every group into `sums`, with each plane of each block gathered and aggregated on its own."""
    xp, block, channels, depth = backend.xp, shrink.block, noisy.shape[1], matches.planes.shape[2]
    window, variance = xp.asarray(np.outer(shrink.window, shrink.window)), xp.asarray(np.tile(variance, depth)[None])
    for size, groups in chunks_by_size(backend, matches.counts, channels * depth * block**2):
        planes, corners = matches.planes[groups, :size].ravel(), matches.corners[groups, :size].reshape(-1, 1, 2)
        stack, pilots = (
            None
            if each is None
            else each.reshape(len(groups), size, depth, channels, block, block).transpose(0, 3, 1, 2, 4, 5)
            for each in gather_pair(backend, noisy, pilot, planes, corners, block)
        )
        transform = DeepTransform(backend, shrink.transform, block, depth, size)
        own_levels = None if levels is None else levels[:, groups].T
        blocks, weights = shrink_groups(xp, transform, shrink, stack, pilots, variance, own_levels)
        blocks = (blocks * (weights[:, :, None, None, None, None] * window)).transpose(0, 2, 3, 1, 4, 5)
        backend.aggregate(
            sums, planes, corners, blocks.reshape(-1, channels, 1, block, block), weights.repeat(size * depth, axis=0)
        )
