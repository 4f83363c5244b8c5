"""The staged route: gather, filter and aggregate groups in chunks of bounded size. It runs every method."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Filter, Sums
from ..backends.search import Matches
from ..backends.stack_search import StackMatches
from ..common.arrays import Array
from .shrinkage import shrink_groups
from .stages import Stage
from .transforms import DeepTransform, make_transform


class GroupChunk(NamedTuple):
    """Some groups that have the same size, and so can be filtered as one array."""

    size: int  # blocks in each group
    groups: Array  # their indices in the matches


class _Filtered(NamedTuple):
    """A chunk of groups, as `Backend.aggregate` takes it."""

    images: Array
    corners: Array
    blocks: Array
    weights: Array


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
    """Filter the group of every reference block into `sums`. The arguments are those of `Backend.filter`."""
    xp = backend.xp
    shrink = stage.shrink
    image_count, channels, height, width = noisy.shape
    groups_per_image = len(matches.counts) // image_count
    window = kaiser_window(backend, shrink)
    variance = xp.asarray(variance)

    known_size = stage.search.group if stage.fills_groups(height, width) else None
    chunks = list(chunks_by_size(backend, matches.counts, channels * shrink.block**2, known_size))
    sizes = sorted({chunk.size for chunk in chunks})
    transforms = {size: make_transform(backend, shrink.transform, shrink.block, size) for size in sizes}

    def filter_chunk(chunk: GroupChunk) -> _Filtered:
        size, groups = chunk
        images = (groups // groups_per_image).astype(np.int32)
        corners = xp.ascontiguousarray(matches.corners[groups, :size])
        noisy_groups, pilot_groups = gather_pair(backend, noisy, pilot, images, corners, shrink.block)
        chunk_levels = None if levels is None else levels[images, :, groups % groups_per_image]
        blocks, weights = shrink_groups(
            xp, transforms[size], shrink, noisy_groups, pilot_groups, variance[images], chunk_levels
        )
        blocks *= weights[:, :, None, None, None] * window
        return _Filtered(images=images, corners=corners, blocks=xp.ascontiguousarray(blocks), weights=weights)

    # Chunks may be filtered in threads, but are added in order.
    for filtered in backend.device.each(filter_chunk, chunks):
        backend.aggregate(sums, filtered.images, filtered.corners, filtered.blocks, filtered.weights)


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
    """Filter every group of a stack into `sums`. The arguments are those of `Backend.filter_stack`.

    A block spans `depth` planes, and may move from one to the next. So each of its planes is gathered and aggregated
    as if it were a group of one flat block, and the true groups are assembled only to be filtered.
    """
    xp = backend.xp
    block = shrink.block
    channels = noisy.shape[1]
    depth = matches.planes.shape[2]
    window = kaiser_window(backend, shrink)
    variance = xp.asarray(np.tile(variance, depth)[None])  # the planes' noise is independent

    def assemble(flat_blocks: Array, size: int) -> Array:
        """Return ``(groups, channels, size, depth, block, block)``."""
        return flat_blocks.reshape(-1, size, depth, channels, block, block).transpose(0, 3, 1, 2, 4, 5)

    def take_apart(groups: Array) -> Array:
        """Return ``(groups * size * depth, channels, 1, block, block)``."""
        return groups.transpose(0, 2, 3, 1, 4, 5).reshape(-1, channels, 1, block, block)

    for size, groups in chunks_by_size(backend, matches.counts, channels * depth * block**2):
        planes = matches.planes[groups, :size].ravel()
        corners = matches.corners[groups, :size].reshape(-1, 1, 2)
        noisy_blocks, pilot_blocks = gather_pair(backend, noisy, pilot, planes, corners, block)
        noisy_groups = assemble(noisy_blocks, size)
        pilot_groups = None if pilot is None else assemble(pilot_blocks, size)

        transform = DeepTransform(backend, shrink.transform, block, depth, size)
        chunk_levels = None if levels is None else levels[:, groups].T
        filtered, weights = shrink_groups(xp, transform, shrink, noisy_groups, pilot_groups, variance, chunk_levels)

        weighted = filtered * (weights[:, :, None, None, None, None] * window)
        backend.aggregate(sums, planes, corners, take_apart(weighted), weights.repeat(size * depth, axis=0))


def chunks_by_size(
    backend: Backend, counts: Array, values_per_block: int, known_size: int | None = None
) -> Iterator[GroupChunk]:
    """Yield chunks that cover every group but the empty ones, given the `counts` of the groups' blocks.

    This has to wait for a GPU to count the groups of each size, unless all have a `known_size`.
    """
    xp = backend.xp
    if known_size:
        by_size = xp.arange(len(counts))
        groups_of_size = {known_size: len(counts)}
    else:
        by_size = xp.argsort(counts)
        histogram = backend.device.to_host(xp.bincount(counts)).tolist()
        groups_of_size = dict(enumerate(histogram))

    first = 0
    for size, total in groups_of_size.items():
        stop = first + total
        if size > 0:
            per_chunk = max(1, backend.device.chunk_values // (size * values_per_block))
            for start in range(first, stop, per_chunk):
                yield GroupChunk(size=size, groups=by_size[start : min(start + per_chunk, stop)])
        first = stop


def gather_pair(
    backend: Backend, noisy: Array, pilot: Array, images: Array, corners: Array, block: int
) -> tuple[Array, Array]:
    """Return the same groups from the noisy images and from the pilot. The latter are None if the pilot is."""
    pilot_groups = None if pilot is None else backend.gather(pilot, images, corners, block)
    noisy_groups = backend.gather(noisy, images, corners, block)
    return noisy_groups, pilot_groups


def kaiser_window(backend: Backend, shrink: Filter) -> Array:
    """Return the ``(block, block)`` window that fades a block estimate towards its edges, on the device."""
    return backend.xp.asarray(np.outer(shrink.window, shrink.window))
