"""The fused route for 8x8 blocks: gather, transform, shrink, invert and aggregate.

The column of eight pixels below each position of a patch is transformed once, into one vector of
vertical frequencies. A block is then eight consecutive vectors, and the rest of its 3-D transform
runs across vectors, with no shuffles. Estimates are aggregated in the same form, and the vertical
transform is undone once per position at the end. A wide vector has a block from each half of the group.

That pays where blocks overlap much. Where they lie *apart*, each is transformed whole as it is gathered.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..filters import FUSED_BLOCK
from ..search import FUSED_GROUP
from .butterflies import BUTTERFLIES
from .levels import Level, level_at
from .patches import PATCH_FIELDS
from .scratch import aligned
from .shrink import APART, AREA, PILOT, members, shrink_group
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
from .transforms import whole_block


class Space(NamedTuple):
    """Where one thread filters patches of up to `height` by `stride` pixels."""

    height: int
    stride: int
    area: np.ndarray
    noisy: np.ndarray  # a vector for each position, or a pixel if blocks lie apart; like the next two
    pilot: np.ndarray
    sums: np.ndarray
    work: np.ndarray
    places: np.ndarray

    @classmethod
    def of(cls, height: int, stride: int, whole_blocks: bool) -> Space:
        """Allocate one."""
        noisy, pilot, sums = (aligned(height * stride * (1 if whole_blocks else LANES)) for _ in range(3))
        places = np.empty(FUSED_GROUP, np.int64)
        return cls(height, stride, aligned(height * stride), noisy, pilot, sums, aligned(2 * PILOT), places)


def _copy(pixels: Memory, width: Value, extent: list[Value], target: Memory, stride: Value) -> None:
    """Copy `extent` rows and columns. An image's own rows may all fall in one set of the cache."""
    for y in loop(extent[0]):
        for x, lanes in along(extent[1]):
            target[y * stride + x] = pixels.by(lanes)[y * width + x]


def transform_columns(transform: str, s: Traced, height: Value, columns: Memory) -> None:
    """Transform the columns of the pixels in `s.area`."""
    forward, _ = BUTTERFLIES[transform]
    for at in loop((height - FUSED_BLOCK + 1) * s.stride, LANES):
        for j, vector in enumerate(transpose(forward([s.area[at + i * s.stride] for i in range(FUSED_BLOCK)]))):
            columns[(at + j) * LANES] = vector


def invert_columns(transform: str, s: Traced, columns: Memory, height: Value, window: Memory, pixels: Memory) -> None:
    """Add the aggregated columns to `pixels`, leaving zeros for the next plane."""
    _, inverse = BUTTERFLIES[transform]
    for at in loop((height - FUSED_BLOCK + 1) * s.stride, LANES):
        vectors = [columns[(at + j) * LANES] for j in range(LANES)]
        for i, row in enumerate(inverse(transpose(vectors))):
            columns[(at + i) * LANES] = row.like(0)
            pixels[at + i * s.stride] += row * window.get(i)


class _Blocks(NamedTuple):
    """How blocks lie in a patch: as transformed columns, or if they lie apart as rows of pixels."""

    forward: Callable[[list[Value]], list[Value]]
    inverse: Callable[[list[Value]], list[Value]]
    per_position: int  # values
    apart: Value | int  # from one vector of a block to the next
    sums: Memory
    taper: Callable[[int], Value]  # what is left to apply of the window, for each vector

    @classmethod
    def of(cls, transform: str, whole_blocks: int, s: Traced, window: Memory, estimates: Memory) -> _Blocks:
        forward, inverse = whole_block(transform) if whole_blocks else BUTTERFLIES[transform]
        if whole_blocks:
            return cls(
                forward=forward,
                inverse=inverse,
                per_position=1,
                apart=s.stride,
                sums=estimates,
                taper=lambda j: window[0] * window.get(j),
            )
        return cls(
            forward=forward,
            inverse=inverse,
            per_position=LANES,
            apart=LANES,
            sums=s.sums,
            taper=lambda j: window.get(j).splat(),
        )


def _gather(blocks: _Blocks, source: Memory, places: Memory, count: Value, work: Memory) -> None:
    for k, pair in members(count):
        starts = [source + places.get(each) * blocks.per_position for each in pair]
        vectors = [join([start[j * blocks.apart] for start in starts]) for j in range(FUSED_BLOCK)]
        for j, vector in enumerate(blocks.forward(vectors)):
            work[k * APART + j * WIDE] = vector


def _aggregate(blocks: _Blocks, s: Traced, count: Value, weight: Value) -> None:
    weight = where(count < HALVES, weight * (1 / HALVES), weight)  # a lone block is in both halves
    scales = [blocks.taper(j) * weight for j in range(FUSED_BLOCK)]
    for k, pair in members(count):
        vectors = blocks.inverse([s.work.wide[k * APART + j * WIDE] for j in range(FUSED_BLOCK)])
        for half, each in enumerate(pair):
            block = blocks.sums + s.places.get(each) * blocks.per_position
            for j, vector in enumerate(vectors):
                block[j * blocks.apart] += vector.halves()[half] * scales[j]


def filter_group(
    blocks: _Blocks,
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
    _gather(blocks, s.noisy, s.places, count, s.work)
    if rule == "wiener":
        _gather(blocks, s.pilot, s.places, count, s.work + PILOT)
    weight = shrink_group(rule, most, f, s.work, count, variance, level)
    _aggregate(blocks, s, count, weight)
    for k in loop(count):
        weights.add(s.places.get(k), weight)


def _filter_patches(
    transform: str, rule: str, most: int, whole_blocks: int, noisy: Memory, pilot: Memory, shape: list[Value],
    grid: list[Value], corners: Memory, counts: Memory, group: Value, levels: Traced, variance: Memory, f: Traced,
    s: Traced, patches: Memory, total: Value, estimates: Memory, weights: Memory,
) -> None:  # fmt: skip
    _, channels, height, width = shape
    for p in loop(total):
        image, top, bottom, left, right, y, x = (patches.get(p * PATCH_FIELDS + i) for i in range(PATCH_FIELDS))
        extent = [minimum(s.height, height - y), minimum(s.stride, width - x)]
        for channel in loop(channels):
            plane, part = image * channels + channel, (p * channels + channel) * s.height * s.stride
            for source in loop(total.like(1 + (rule == "wiener"))):
                pixels, columns = choose(source > 0, pilot, noisy), choose(source > 0, s.pilot, s.noisy)
                corner = pixels + ((plane * height + y) * width + x)
                _copy(corner, width, extent, columns if whole_blocks else s.area, s.stride)
                if not whole_blocks:
                    transform_columns(transform, s, extent[0], columns)
            blocks = _Blocks.of(transform, whole_blocks, s, f.window, estimates + part)
            for row in loop(bottom - top):
                for column in loop(right - left):
                    on_grid = (top + row) * grid[1] + left + column
                    reference = image * grid[0] * grid[1] + on_grid
                    count, found = counts.get(reference), corners + 2 * reference * group
                    for k in loop(count):
                        s.places.put(k, (found.get(2 * k) - y) * s.stride + found.get(2 * k + 1) - x)
                    level = level_at(levels, plane * grid[0] * grid[1] + on_grid)
                    filter_group(blocks, rule, most, s, f, count, variance + plane * AREA, level, weights + part)
            if not whole_blocks:
                invert_columns(transform, s, s.sums, extent[0], f.window, estimates + part)


@cache
def patch_filter(transform: str, rule: str, most: int, whole_blocks: bool) -> Callable[..., None]:
    """Return the kernel that filters patches of references, in groups of up to `most`, into sums of their own."""
    return kernel(_filter_patches, transform, rule, most, int(whole_blocks))
