"""The staged route: gather, shrink and aggregate bounded chunks of groups, for any method."""

from collections.abc import Iterator

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Filter, Sums
from ..backends.search import Matches
from ..backends.stack_search import StackMatches
from ..common.arrays import Array
from .shrinkage import shrink_groups
from .stages import Stage
from .transforms import DeepTransform, make_transform


def chunks_by_size(
    backend: Backend, counts: Array, values_per_block: int, full: int | None = None
) -> Iterator[tuple[int, Array]]:
    """Yield a group size and the indices of some groups of that size, until all are covered.

    Unless all are known to be `full`, this has to wait for a device to count them.
    """
    if full:
        order, totals = backend.xp.arange(len(counts)), [0] * full + [len(counts)]
    else:
        order, totals = backend.xp.argsort(counts), backend.device.to_host(backend.xp.bincount(counts)).tolist()
    first = totals[0]
    for size, total in enumerate(totals[1:], 1):
        length = max(1, backend.device.chunk_values // (size * values_per_block))
        for start in range(first, first + total, length):
            yield size, order[start : min(start + length, first + total)]
        first += total


def gather_pair(
    backend: Backend, noisy: Array, pilot: Array, images: Array, corners: Array, block: int
) -> tuple[Array, Array]:
    """Gather the same groups from the noisy images and from the pilot, if there is one."""
    pilots = None if pilot is None else backend.gather(pilot, images, corners, block)
    return backend.gather(noisy, images, corners, block), pilots


def filter_staged(
    backend: Backend,
    sums: Sums,
    noisy: Array,
    pilot: Array,
    matches: Matches,
    variance: Array,
    stage: Stage,
    levels: Array = None,
) -> None:
    """Filter every group of the grid into `sums`. The arguments are those of `Backend.filter`."""
    xp, shrink, block = backend.xp, stage.shrink, stage.shrink.block
    full = stage.search.group if stage.fills_groups(*noisy.shape[2:]) else None
    window = xp.asarray(np.outer(shrink.window, shrink.window))
    variance = xp.asarray(variance)
    groups_per_image = len(matches.counts) // len(noisy)
    chunks = list(chunks_by_size(backend, matches.counts, noisy.shape[1] * block**2, full))
    transforms = {size: make_transform(backend, shrink.transform, block, size) for size in dict(chunks)}

    def work(chunk: tuple[int, Array]) -> tuple[Array, Array, Array, Array]:
        size, groups = chunk
        images = (groups // groups_per_image).astype(np.int32)
        corners = xp.ascontiguousarray(matches.corners[groups, :size])
        stack, pilots = gather_pair(backend, noisy, pilot, images, corners, block)
        own_levels = None if levels is None else levels[images, :, groups % groups_per_image]
        blocks, weights = shrink_groups(xp, transforms[size], shrink, stack, pilots, variance[images], own_levels)
        blocks *= weights[:, :, None, None, None] * window
        return images, corners, xp.ascontiguousarray(blocks), weights

    for filtered in backend.device.each(work, chunks):
        backend.aggregate(sums, *filtered)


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
