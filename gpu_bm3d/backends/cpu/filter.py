"""The fused route for 8x8 blocks: gather, transform, shrink, invert and aggregate.

The column of eight pixels below each position of a patch is transformed once, into one vector of
vertical frequencies. A block is then eight consecutive vectors, and the rest of its 3-D transform
runs across vectors, with no shuffles. Estimates are aggregated in the same form, and the vertical
transform is undone once per position at the end. A wide vector has a block from each half of the group.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..base import FUSED_BLOCK, FUSED_GROUP
from .levels import Level, level_at
from .patches import PATCH_FIELDS
from .selection import aligned
from .shrink import AREA, PILOT, members, shrink_group
from .simd import (
    HALVES,
    LANES,
    WIDE,
    Memory,
    Traced,
    Value,
    along,
    choose,
    join,
    kernel,
    loop,
    minimum,
    transpose,
    where,
)
from .transforms import TRANSFORMS

SWEEP = 8  # references across one downward sweep, so that their search windows stay in the cache


class Space(NamedTuple):
    """Where one thread filters patches of up to `height` by `stride` pixels."""

    height: int
    stride: int
    area: np.ndarray
    noisy: np.ndarray  # a vector for each position, like the next two
    pilot: np.ndarray
    sums: np.ndarray
    work: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, height: int, stride: int) -> Space:
        """Allocate one."""
        noisy, pilot, sums = (aligned(height * stride * LANES) for _ in range(3))
        places = np.empty(FUSED_GROUP, np.int64)
        return cls(height, stride, aligned(height * stride), noisy, pilot, sums, aligned(2 * PILOT), places)


def transform_columns(
    transform: str, s: Traced, pixels: Memory, width: Value, extent: list[Value], columns: Memory
) -> None:
    """Transform the columns in `extent` rows and columns of pixels."""
    forward, _ = TRANSFORMS[transform]
    for y in loop(extent[0]):
        source, target = pixels + y * width, s.area + y * s.stride
        for x, lanes in along(extent[1]):
            target[x] = source.by(lanes)[x]
    for at in loop((extent[0] - FUSED_BLOCK + 1) * s.stride, LANES):
        for j, vector in enumerate(transpose(forward([s.area[at + i * s.stride] for i in range(FUSED_BLOCK)]))):
            columns[(at + j) * LANES] = vector


def invert_columns(transform: str, s: Traced, columns: Memory, height: Value, window: Memory, pixels: Memory) -> None:
    """Add the aggregated columns to `pixels`, leaving zeros for the next plane."""
    _, inverse = TRANSFORMS[transform]
    for at in loop((height - FUSED_BLOCK + 1) * s.stride, LANES):
        vectors = [columns[(at + j) * LANES] for j in range(LANES)]
        for i, row in enumerate(inverse(transpose(vectors))):
            columns[(at + i) * LANES] = row.like(0)
            pixels[at + i * s.stride] += row * window.get(i)


def _gather(transform: str, columns: Memory, places: Memory, count: Value, work: Memory) -> None:
    forward, _ = TRANSFORMS[transform]
    for k, pair in members(count):
        blocks = [columns + places.get(each) * LANES for each in pair]
        for j, vector in enumerate(forward([join([block[j * LANES] for block in blocks]) for j in range(FUSED_BLOCK)])):
            work[k * AREA * HALVES + j * WIDE] = vector


def _aggregate(transform: str, s: Traced, count: Value, weight: Value, window: Memory) -> None:
    _, inverse = TRANSFORMS[transform]
    weight = where(count < HALVES, weight * (1 / HALVES), weight)  # a lone block is in both halves
    scales = [(window.get(j) * weight).splat() for j in range(FUSED_BLOCK)]
    for k, pair in members(count):
        vectors = [
            each.halves() for each in inverse([s.work.wide[k * AREA * HALVES + j * WIDE] for j in range(FUSED_BLOCK)])
        ]
        for half, each in enumerate(pair):
            block = s.sums + s.places.get(each) * LANES
            for j, vector in enumerate(vectors):
                block[j * LANES] += vector[half] * scales[j]


def filter_group(
    transform: str,
    rule: str,
    most: int,
    s: Traced,
    f: Traced,
    count: Value,
    variance: Memory,
    level: Level,
    weights: Memory,
) -> None:
    """Filter the blocks at `places` into the sums, and add their weight at their corners."""
    _gather(transform, s.noisy, s.places, count, s.work)
    if rule == "wiener":
        _gather(transform, s.pilot, s.places, count, s.work + PILOT)
    weight = shrink_group(rule, most, f, s.work, count, variance, level)
    _aggregate(transform, s, count, weight, f.window)
    for k in loop(count):
        weights.add(s.places.get(k), weight)


def _filter_patches(
    transform: str, rule: str, most: int, noisy: Memory, pilot: Memory, shape: list[Value], grid: list[Value],
    corners: Memory, counts: Memory, group: Value, levels: Traced, variance: Memory, f: Traced, s: Traced,
    patches: Memory, total: Value, estimates: Memory, weights: Memory,
) -> None:  # fmt: skip
    _, channels, height, width = shape
    for p in loop(total):
        image, top, bottom, left, right, y, x = (patches.get(p * PATCH_FIELDS + i) for i in range(PATCH_FIELDS))
        extent = [minimum(s.height, height - y), minimum(s.stride, width - x)]
        for channel in loop(channels):
            plane, part = image * channels + channel, (p * channels + channel) * s.height * s.stride
            for source in loop(total.like(1 + (rule == "wiener"))):
                pixels, columns = choose(source > 0, pilot, noisy), choose(source > 0, s.pilot, s.noisy)
                transform_columns(transform, s, pixels + ((plane * height + y) * width + x), width, extent, columns)
            for sweep in loop(right - left, SWEEP):
                for row in loop(bottom - top):
                    for column in loop(minimum(right - left - sweep, SWEEP)):
                        on_grid = (top + row) * grid[1] + left + sweep + column
                        reference = image * grid[0] * grid[1] + on_grid
                        count, found = counts.get(reference), corners + 2 * reference * group
                        for k in loop(count):
                            s.places.put(k, (found.get(2 * k) - y) * s.stride + found.get(2 * k + 1) - x)
                        level = level_at(levels, plane * grid[0] * grid[1] + on_grid)
                        filter_group(transform, rule, most, s, f, count, variance + plane * AREA, level, weights + part)
            invert_columns(transform, s, s.sums, extent[0], f.window, estimates + part)


@cache
def patch_filter(transform: str, rule: str, most: int) -> Callable[..., None]:
    """Return the kernel that filters patches of references, in groups of up to `most`, into sums of their own."""
    return kernel(_filter_patches, transform, rule, most)
