"""The part of a layer that is previewed. A *region* is a range of indices along each axis of an array."""

import math
from collections.abc import Sequence
from typing import TypeAlias

from .options import SLAB, SLAB_OVERLAP, Options

Region: TypeAlias = tuple[range, ...]

# `denoise` merges a Dask chunk with its neighbour if it is narrower than the halo, which for `best` is over 300 pixels.
# So no less than this is denoised along the rows and the columns.
LEAST_SIDE = 336
# The most pixels that are denoised for one preview: a second or two for two cores, by docs/performance.md.
MOST_PIXELS = 1 << 21
MOST_PIXELS_WITH_BEST = 1 << 18
MOST_PIXELS_OF_STACKS = 1 << 23
SHRINKAGE = 0.9  # of one side at a time, until a region is small enough


def as_slices(region: Sequence[range]) -> tuple[slice, ...]:
    """Return the index that picks a region."""
    return tuple(slice(span.start, span.stop) for span in region)


def shifted(span: range, origin: int) -> range:
    """Return a range as it is counted from `origin`."""
    return range(span.start - origin, span.stop - origin)


def contains(outer: Region, inner: Region) -> bool:
    """Whether one region has all of another."""
    return all(a.start <= b.start and b.stop <= a.stop for a, b in zip(outer, inner, strict=True))


def around(centre: float, length: int, within: range) -> range:
    """Return a range of that length, or all of `within`, as near to being centred as `within` allows."""
    length = min(length, len(within))
    start = min(max(round(centre - (length - 1) / 2), within.start), within.stop - length)
    return range(start, start + length)


def widened(span: range, side: int) -> range:
    """Return the rows or columns, of `side` in all, that are denoised in order to show some."""
    return around((span[0] + span[-1]) / 2, max(len(span), LEAST_SIDE), range(side))


def slabs_around(planes: range, length: int) -> range:
    """Return the planes of the slabs that some planes of a stack are in. Nothing else bears on their result."""
    starts = range(0, max(1, length - SLAB_OVERLAP), SLAB - SLAB_OVERLAP)
    needed = [start for start in starts if start < planes.stop and planes.start < start + SLAB]
    return range(needed[0], min(needed[-1] + SLAB, length))


def affordable(region: Region, focus: Sequence[float], shape: Sequence[int], options: Options) -> Region:
    """Return the region, or as much of it around the point `focus` as can be denoised quickly."""
    axes = options.axes
    least = dict.fromkeys(axes.batch, 1) | dict.fromkeys(axes.image, LEAST_SIDE)
    if axes.plane is not None:
        least[axes.plane] = SLAB
        most_pixels = MOST_PIXELS_OF_STACKS
    elif options.profile == "best":
        most_pixels = MOST_PIXELS_WITH_BEST
    else:
        most_pixels = MOST_PIXELS

    spans = list(region)
    while _pixels_denoised(spans, shape, options) > most_pixels:
        reducible = [axis for axis in least if len(spans[axis]) > least[axis]]
        if not reducible:
            break
        axis = max(reducible, key=lambda axis: len(spans[axis]))
        length = max(least[axis], int(len(spans[axis]) * SHRINKAGE))
        spans[axis] = around(focus[axis], length, region[axis])
    return tuple(spans)


def _pixels_denoised(region: Sequence[range], shape: Sequence[int], options: Options) -> int:
    axes = options.axes
    spans = [region[axis] for axis in axes.batch]
    spans += [widened(region[axis], shape[axis]) for axis in axes.image]
    if axes.plane is not None:
        spans.append(slabs_around(region[axes.plane], shape[axes.plane]))
    return math.prod(map(len, spans))
