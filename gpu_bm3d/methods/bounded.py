"""Bounded BM3D (Chen and Wu): in the second pass, no match crosses the edge of a region.

The pilot is cut into *regions* of similar luminance. A reference block inside one region is matched and filtered as
usual. One that straddles several is cut into *segments*, one for each region. A segment is matched under its mask, and
is filtered with the shape-adaptive DCT.
"""

from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Filter, Sums
from ..backends.search import Matches, Search, grid_references
from ..common.arrays import Array
from ..profiles import MAX_REGIONS
from .neighbourhoods import box_mean
from .sadct import ShapeAdaptive
from .shrinkage import shrink_groups
from .staged import GroupChunk, chunks_by_size, gather_pair, kaiser_window
from .stages import REGION_BLUR

# Each region is lifted to a height of its own in the guide, this far from the next, so that one pixel from another
# region puts a candidate past `FARTHEST`. The lifted guide is still integers that float32 holds exactly.
REGION_GAP = 2.0**19
# A group of segments takes its mean from both the noisy pixels and the pilot, which counts as this many noisy pixels.
# So a sliver, which has far fewer, leans on the pilot.
PILOT_MEAN_WEIGHT = 256
K_MEANS_ITERATIONS = 100  # each is cheap, so there is no test for convergence


class Segments(NamedTuple):
    """The parts of the reference blocks that straddle regions, and the group of each."""

    images: Array  # (segments,): the image that each is in
    references: Array  # (segments,): the index of its reference block on that image's grid
    masks: Array  # uint8 (segments, block, block): its pixels in that block
    matches: Matches


class _FilteredSegments(NamedTuple):
    """A chunk of groups of segments, ready for aggregation."""

    images: Array
    corners: Array
    weighted_blocks: Array
    pixel_weights: Array  # shaped like the blocks


def cluster(values: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` sorted k-means centres of `values`, by Lloyd's method from evenly spaced quantiles."""
    # In one dimension a cluster is a run of the sorted values, so its sum is a difference of two running sums.
    values = np.sort(values, axis=None).astype(np.float64)
    running_sums = np.concatenate([[0], np.cumsum(values)])
    centres = np.quantile(values, (np.arange(count) + 0.5) / count)
    for _ in range(K_MEANS_ITERATIONS):
        midpoints = (centres[1:] + centres[:-1]) / 2
        edges = np.concatenate([[0], np.searchsorted(values, midpoints), [len(values)]])
        sizes = np.diff(edges)
        means = np.diff(running_sums[edges]) / np.maximum(sizes, 1)
        centres = np.where(sizes > 0, means, centres)
    return centres.astype(np.float32)


def label(xp: Any, luminance: Array, centres: Array) -> Array:
    """Return each pixel's region as float32: the index of the centre that is nearest to its blurred luminance.

    `luminance` is ``(images, 1, height, width)``, and `centres` is ``(images, regions)``, in ascending order.
    """
    for _ in range(REGION_BLUR):
        luminance = box_mean(xp, luminance, "edge")
    labels = xp.zeros(luminance.shape, np.float32)
    for region in range(1, centres.shape[1]):
        midpoint = (centres[:, region - 1] + centres[:, region]) / 2
        labels += luminance > midpoint[:, None, None, None]
    return labels


def match_in_regions(backend: Backend, guide: Array, labels: Array, search: Search) -> tuple[Matches, Segments]:
    """Return the groups of the grid's blocks, which are empty for those that straddle regions, and their segments."""
    xp = backend.xp
    image_count, _, height, width = guide.shape
    heights = (labels - MAX_REGIONS // 2) * REGION_GAP  # centred on 0, to halve the largest
    guide = xp.clip(guide, -REGION_GAP / 4, REGION_GAP / 4) + heights

    rows = range(0, height - search.block + 1, search.step)
    columns = range(0, width - search.block + 1, search.step)
    references = grid_references(xp, image_count, rows, columns)
    label_blocks = _blocks_at(backend, labels, references, search.block)
    straddles = (label_blocks != label_blocks[:, :1, :1]).any(axis=(1, 2))

    matches = backend.match_grid(guide, search)
    matches.counts[...] = xp.where(straddles, 0, matches.counts)

    straddling = xp.nonzero(straddles)[0]
    owners, masks = _cut_into_segments(xp, label_blocks[straddling], region_count=int(labels.max()) + 1)
    on_grid = straddling[owners]
    segment_references = references[on_grid]
    segments = Segments(
        images=segment_references[:, 0],
        references=on_grid % (len(rows) * len(columns)),
        masks=masks,
        matches=backend.match_at(guide, segment_references, search, masks),
    )
    return matches, segments


def _blocks_at(backend: Backend, images: Array, references: Array, block: int) -> Array:
    """Return ``(references, block, block)`` from images of one channel, for rows of ``(image, y, x)``."""
    corners = references[:, None, 1:].astype(np.int16)
    return backend.gather(images, references[:, 0].copy(), corners, block)[:, 0, 0]


def _cut_into_segments(xp: Any, label_blocks: Array, region_count: int) -> tuple[Array, Array]:
    """Return, for each region in each block of labels, the index of the block and a uint8 mask of the region."""
    has_region = [(label_blocks == region).any(axis=(1, 2)) for region in range(region_count)]
    owners, regions = xp.nonzero(xp.stack(has_region, axis=1))
    masks = label_blocks[owners] == regions[:, None, None]
    return owners, masks.astype(np.uint8)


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
    """Filter the segments into `sums`. Return the sum of the weights that they give each pixel, or None if none do.

    `variance` and `levels` are as for `Backend.filter`. The weights cannot go into `sums`, which holds only one for
    each whole block.
    """
    if len(segments.images) == 0:
        return None
    xp = backend.xp
    channel_count = noisy.shape[1]
    channels = xp.arange(channel_count)[:, None]
    window = kaiser_window(backend, shrink)
    variance = xp.asarray(variance)

    def filter_chunk(chunk: GroupChunk) -> _FilteredSegments:
        size, groups = chunk
        images = segments.images[groups]
        masks = segments.masks[groups]
        inside = masks[:, None, None].astype(np.float32)
        corners = xp.ascontiguousarray(segments.matches.corners[groups, :size])
        noisy_groups, pilot_groups = gather_pair(backend, noisy, pilot, images, corners, shrink.block)
        mean = _take_out_means(noisy_groups, pilot_groups, inside)

        transform = ShapeAdaptive(backend, masks, size)
        chunk_variance = variance[images[:, None, None], channels, transform.nearest_dct]
        chunk_levels = None if levels is None else levels[images, :, segments.references[groups]]
        blocks, weights = shrink_groups(xp, transform, shrink, noisy_groups, pilot_groups, chunk_variance, chunk_levels)
        blocks += mean

        # A small segment keeps little noise only because it is small, so its weight is scaled by its area.
        area_share = inside.mean(axis=(3, 4), keepdims=True)
        pixel_weights = weights[:, :, None, None, None] * (inside * window * area_share)
        blocks *= pixel_weights
        pixel_weights = xp.ascontiguousarray(xp.broadcast_to(pixel_weights, blocks.shape))
        return _FilteredSegments(images=images, corners=corners, weighted_blocks=blocks, pixel_weights=pixel_weights)

    weight_sums = backend.new_sums(noisy.shape)
    chunks = chunks_by_size(backend, segments.matches.counts, channel_count * shrink.block**2)
    for filtered in backend.device.each(filter_chunk, chunks):
        no_weights = xp.zeros((len(filtered.images), channel_count), np.float32)
        backend.aggregate(sums, filtered.images, filtered.corners, filtered.weighted_blocks, no_weights)
        backend.aggregate(weight_sums, filtered.images, filtered.corners, filtered.pixel_weights, no_weights)
    return weight_sums.estimate


def _take_out_means(noisy_groups: Array, pilot_groups: Array, inside: Array) -> Array:
    """Subtract from each group its mean `inside` its mask, in place. Return an estimate of the clean group's mean.

    Under the shape-adaptive DCT of an uneven shape, a constant has more than one coefficient, and so would be shrunk.
    """
    size = noisy_groups.shape[2]
    area = inside.sum(axis=(3, 4), keepdims=True)

    def masked_mean(groups: Array) -> Array:
        mean_block = groups.mean(axis=2, keepdims=True)
        return (mean_block * inside).sum(axis=(3, 4), keepdims=True) / area

    noisy_mean = masked_mean(noisy_groups)
    pilot_mean = masked_mean(pilot_groups)
    noisy_groups -= noisy_mean
    pilot_groups -= pilot_mean
    pilot_share = PILOT_MEAN_WEIGHT / (PILOT_MEAN_WEIGHT + area * size)
    return noisy_mean + (pilot_mean - noisy_mean) * pilot_share
