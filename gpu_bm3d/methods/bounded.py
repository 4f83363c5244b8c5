"""Bounded BM3D (Chen and Wu): in the second pass, no match crosses the edge of a region.

A reference block inside one region is matched and filtered as usual. One that straddles several is
cut into *segments*, each matched under its mask and filtered with the shape-adaptive DCT.
"""

from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Filter, Sums
from ..backends.search import Matches, Search, grid_references
from ..common.arrays import Array
from ..profiles import MAX_REGIONS
from .neighbourhoods import box_sum
from .sadct import ShapeAdaptive
from .shrinkage import shrink_groups
from .staged import chunks_by_size, gather_pair
from .stages import REGION_BLUR

# Each region is lifted to a height of its own in the guide, so that one pixel from another region
# puts a candidate past `FARTHEST`. The sums stay whole numbers that float32 holds exactly.
REGION_GAP = 2.0**19
TRUST = 256  # noisy pixels whose mean is worth as much as the pilot's; a sliver has far fewer


class Segments(NamedTuple):
    """The groups of the parts of blocks that straddle regions."""

    images: Array
    references: Array  # the number of each one's reference block, on its image's grid
    masks: Array
    matches: Matches


def cluster(values: np.ndarray, count: int) -> np.ndarray:
    """Return the sorted k-means centres of `values`, by Lloyd's method from their quantiles."""
    values = np.sort(values, axis=None).astype(np.float64)
    running = np.concatenate([[0], np.cumsum(values)])
    centres = np.quantile(values, (np.arange(count) + 0.5) / count)
    for _ in range(100):
        edges = np.concatenate([[0], np.searchsorted(values, (centres[1:] + centres[:-1]) / 2), [len(values)]])
        members = np.diff(edges)
        centres = np.where(members, np.diff(running[edges]) / np.maximum(members, 1), centres)
    return centres.astype(np.float32)


def label(xp: Any, luminance: Array, centres: Array) -> Array:
    """Return the number of the centre nearest to each pixel of the blurred luminance, as float32."""
    for _ in range(REGION_BLUR):
        luminance = box_sum(xp, luminance, "edge") / 9
    labels = xp.zeros(luminance.shape, np.float32)
    for i in range(1, centres.shape[1]):
        labels += luminance > ((centres[:, i - 1] + centres[:, i]) / 2)[:, None, None, None]
    return labels


def match_in_regions(backend: Backend, guide: Array, labels: Array, search: Search) -> tuple[Matches, Segments]:
    """Return the grid's groups, with none for blocks that straddle regions, and their segments."""
    xp = backend.xp
    guide = xp.clip(guide, -REGION_GAP / 4, REGION_GAP / 4) + (labels - MAX_REGIONS // 2) * REGION_GAP
    rows, columns = (range(0, side - search.block + 1, search.step) for side in guide.shape[2:])
    references = grid_references(xp, len(guide), rows, columns)
    corners = references[:, None, 1:].astype(np.int16)
    blocks = backend.gather(labels, references[:, 0].copy(), corners, search.block)[:, 0, 0]
    straddles = (blocks != blocks[:, :1, :1]).any(axis=(1, 2))

    whole = backend.match_grid(guide, search)
    whole.counts[...] *= ~straddles
    mixed = xp.nonzero(straddles)[0]
    blocks = blocks[mixed]
    present = xp.stack([(blocks == region).any(axis=(1, 2)) for region in range(int(labels.max()) + 1)], axis=1)
    owner, region = xp.nonzero(present)
    masks = (blocks[owner] == region[:, None, None]).astype(np.uint8)
    references = references[mixed[owner]]
    return whole, Segments(
        images=references[:, 0],
        references=mixed[owner] % (len(rows) * len(columns)),
        masks=masks,
        matches=backend.match_at(guide, references, search, masks),
    )


def filter_segments(
    backend: Backend,
    sums: Sums,
    noisy: Array,
    pilot: Array,
    segments: Segments,
    variance: Array,
    shrink: Filter,
    levels: Array,
) -> Array:
    """Filter the segments into `sums`, and return the weight that they give each pixel."""
    if not len(segments.images):
        return None
    xp, block = backend.xp, shrink.block
    window = xp.asarray(np.outer(shrink.window, shrink.window))
    channels, variance = xp.arange(noisy.shape[1])[:, None], xp.asarray(variance)

    def work(chunk: tuple[int, Array]) -> tuple[Array, Array, Array, Array]:
        size, groups = chunk
        images, masks = segments.images[groups], segments.masks[groups]
        corners = xp.ascontiguousarray(segments.matches.corners[groups, :size])
        transform = ShapeAdaptive(backend, masks, size)
        inside = masks[:, None, None].astype(np.float32)
        stack, pilots = gather_pair(backend, noisy, pilot, images, corners, block)
        # On an uneven shape a constant has more than one coefficient, so the means are set aside.
        area = inside.sum(axis=(3, 4), keepdims=True)
        mean, pilot_mean = (
            (each.mean(axis=2, keepdims=True) * inside).sum(axis=(3, 4), keepdims=True) / area
            for each in (stack, pilots)
        )
        stack -= mean
        pilots -= pilot_mean
        mean += (pilot_mean - mean) * (TRUST / (TRUST + area * size))
        noise = variance[images[:, None, None], channels, transform.nearest_dct]
        own_levels = None if levels is None else levels[images, :, segments.references[groups]]
        blocks, weights = shrink_groups(xp, transform, shrink, stack, pilots, noise, own_levels)
        # A small segment keeps little noise only because it is small.
        shares = weights[:, :, None, None, None] * (inside * window * inside.mean(axis=(3, 4), keepdims=True))
        blocks += mean
        blocks *= shares
        return images, corners, blocks, xp.ascontiguousarray(xp.broadcast_to(shares, blocks.shape))

    cover = backend.new_sums(noisy.shape)
    chunks = chunks_by_size(backend, segments.matches.counts, noisy.shape[1] * block**2)
    for images, corners, blocks, shares in backend.device.each(work, chunks):
        nothing = xp.zeros(blocks.shape[:2], np.float32)
        backend.aggregate(sums, images, corners, blocks, nothing)
        backend.aggregate(cover, images, corners, shares, nothing)
    return cover.estimate
