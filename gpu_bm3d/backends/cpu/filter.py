"""The fused route for 8x8 blocks: gather, transform, shrink, invert and aggregate.

Where blocks overlap much, they *share columns*. The column of eight pixels below each position of a patch is
transformed once, into one vector of vertical frequencies. A block is then eight consecutive vectors, and the rest of
its 3-D transform runs across vectors, with no shuffles. Estimates are aggregated in the same form, and the vertical
transform is undone once for each position at the end.

Where blocks are few, each is instead transformed whole as it is gathered.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..cubes import by_columns
from ..device import Device
from ..filters import FUSED_BLOCK, Filter, Sums
from ..search import FUSED_GROUP, Search
from .butterflies import BUTTERFLIES, Butterflies
from .jit import kernel
from .patches import (
    GridGroups,
    PatchSums,
    corner_at,
    cut_grid,
    each_patch,
    each_reference,
    group_at,
    group_level,
    reached_size,
    sum_patches,
)
from .scratch import aligned, reused
from .shrink import (
    BLOCK_VALUES,
    MEMBER_VALUES,
    PILOT_START,
    SPECTRA_VALUES,
    Shrinkage,
    each_input,
    each_member,
    shrink_group,
    weight_of_half,
)
from .simd import LANES, WIDE, Memory, Traced, Value, along, choose, join, loop, minimum, transpose
from .transforms import block_transform

# Sharing columns does not pay if the image has this many pixels for each block that is filtered, as it has with
# groups of 16 at step 8.
PIXELS_PER_UNSHARED_BLOCK = 4
SMALL_GROUP = 16  # all groups of up to this size use one compiled kernel


def filter_blocks(
    device: Device,
    sums: Sums,
    noisy: np.ndarray,
    pilot: np.ndarray,
    groups: GridGroups,
    variance: np.ndarray,
    search: Search,
    shrink: Filter,
    origin: tuple[int, int],
) -> None:
    """Do `Backend.filter`, for blocks of 8x8."""
    cut = cut_grid(len(noisy), (groups.rows, groups.columns), search, origin)
    size = reached_size(cut, search, *noisy.shape[2:])
    shares_columns = search.step**2 < search.group * PIXELS_PER_UNSHARED_BLOCK
    max_group = max(SMALL_GROUP, search.group)
    filter_patches = kernel(_filter_patches, shrink.transform, shrink.rule, max_group, int(shares_columns))
    variance = by_columns(variance, shrink.block)
    shrinkage = Shrinkage.of(shrink, shrink.transform, shrink.window)

    def filter_task(own: PatchSums) -> None:
        scratch = reused(FilterScratch.allocate, *size, shares_columns)
        filter_patches(noisy, pilot, groups, variance, shrinkage, scratch, own)

    sum_patches(device, sums, cut, size, filter_task)


class FilterScratch(NamedTuple):
    """The space in which one thread filters a channel of a patch."""

    pixels: np.ndarray  # a copy, while its columns are transformed
    # If columns are shared, these three have a vector for each position. Otherwise they have a pixel.
    noisy: np.ndarray
    pilot: np.ndarray
    estimate: np.ndarray  # it is zero between patches
    spectra: np.ndarray  # of one group: see `shrink`
    positions: np.ndarray  # of that group's corners in the patch

    @classmethod
    def allocate(cls, height: int, stride: int, shares_columns: bool) -> FilterScratch:
        """Make room for patches that reach `height` by `stride` pixels."""
        values = height * stride * (LANES if shares_columns else 1)
        return cls(
            pixels=aligned(height * stride),
            noisy=aligned(values),
            pilot=aligned(values),
            estimate=aligned(values),
            spectra=aligned(SPECTRA_VALUES),
            positions=np.empty(FUSED_GROUP, np.int64),
        )


# The rest runs in the kernel.


def _filter_patches(
    transform: str,
    rule: str,
    max_group: int,
    shares_columns: int,
    noisy: Memory,
    pilot: Memory,
    groups: Traced[GridGroups],
    variance: Memory,
    shrinkage: Traced[Shrinkage],
    scratch: Traced[FilterScratch],
    sums: Traced[PatchSums],
) -> None:
    """Filter every group of some patches into the patches' own sums."""
    _, channels, height, width = noisy.shape
    _, _, max_rows, stride = sums.estimate.shape
    for index, patch in each_patch(sums.patches):
        rows = minimum(max_rows, height - patch.y)
        columns = minimum(stride, width - patch.x)
        for channel in loop(channels):
            image_channel = patch.image * channels + channel
            first_sum = (index * channels + channel) * max_rows * stride
            estimate_sum = sums.estimate + first_sum
            weight_sum = sums.weight + first_sum

            for is_pilot, images in each_input(rule, noisy, pilot):
                source = images + ((image_channel * height + patch.y) * width + patch.x)
                target = choose(is_pilot > 0, scratch.pilot, scratch.noisy)
                if shares_columns:
                    _copy(source, width, scratch.pixels, stride, rows, columns)
                    _transform_columns(transform, scratch.pixels, target, rows, stride)
                else:
                    _copy(source, width, target, stride, rows, columns)

            if shares_columns:
                layout = _Layout.of_columns(transform, scratch.estimate)
            else:
                layout = _Layout.of_pixels(transform, estimate_sum, stride)

            for on_grid in each_reference(patch, groups.columns):
                count, corners = group_at(groups, patch.image, on_grid)
                for k in loop(count):
                    y, x = corner_at(corners, k)
                    scratch.positions.put(k, (y - patch.y) * stride + x - patch.x)
                level = group_level(groups, image_channel, on_grid)

                _gather_and_transform(layout, scratch.noisy, scratch.positions, count, scratch.spectra)
                if rule == "wiener":
                    _gather_and_transform(
                        layout, scratch.pilot, scratch.positions, count, scratch.spectra + PILOT_START
                    )
                own_variance = variance + image_channel * BLOCK_VALUES
                weight = shrink_group(rule, max_group, shrinkage, scratch.spectra, count, own_variance, level)
                _invert_and_aggregate(layout, scratch, count, shrinkage.window, weight)
                for k in loop(count):
                    weight_sum.add(scratch.positions.get(k), weight)

            if shares_columns:
                _invert_columns(transform, scratch.estimate, estimate_sum, rows, stride, shrinkage.window)


class _Layout(NamedTuple):
    """How a block lies in a patch, as eight plain vectors."""

    shares_columns: bool
    transform: Butterflies  # from those vectors to the columns of its spectrum
    position_values: int  # from one position to the next
    vector_stride: Value | int  # from one of a block's vectors to the next
    estimate_sum: Memory  # where filtered blocks are aggregated, in the same layout

    @classmethod
    def of_columns(cls, transform: str, estimate_sum: Memory) -> _Layout:
        """Return the layout in which a block's vectors are its columns, already transformed."""
        return cls(
            shares_columns=True,
            transform=BUTTERFLIES[transform],
            position_values=LANES,
            vector_stride=LANES,
            estimate_sum=estimate_sum,
        )

    @classmethod
    def of_pixels(cls, transform: str, estimate_sum: Memory, stride: Value) -> _Layout:
        """Return the layout in which a block's vectors are its rows of pixels."""
        return cls(
            shares_columns=False,
            transform=block_transform(transform),
            position_values=1,
            vector_stride=stride,
            estimate_sum=estimate_sum,
        )

    def taper(self, window: Memory, j: int) -> Value:
        """Return the window for a block's j-th vector. `_invert_columns` applies the vertical one to shared columns."""
        if self.shares_columns:
            return window.get(j).splat()
        return window[0] * window.get(j)


def _gather_and_transform(layout: _Layout, source: Memory, positions: Memory, count: Value, spectra: Memory) -> None:
    """Put the 2-D spectrum of each of a group's blocks in `spectra`."""
    for member, blocks in each_member(count):
        starts = [source + positions.get(k) * layout.position_values for k in blocks]
        vectors = [join([start[j * layout.vector_stride] for start in starts]) for j in range(FUSED_BLOCK)]
        for j, column in enumerate(layout.transform.forward(vectors)):
            spectra[member * MEMBER_VALUES + j * WIDE] = column


def _invert_and_aggregate(
    layout: _Layout, scratch: Traced[FilterScratch], count: Value, window: Memory, weight: Value
) -> None:
    """Invert each block's spectrum, and add it to the patch's estimate, times the window and the group's weight."""
    weight = weight_of_half(count, weight)
    scales = [layout.taper(window, j) * weight for j in range(FUSED_BLOCK)]
    for member, blocks in each_member(count):
        columns = [scratch.spectra.wide[member * MEMBER_VALUES + j * WIDE] for j in range(FUSED_BLOCK)]
        vectors = layout.transform.inverse(columns)
        for half, k in enumerate(blocks):
            target = layout.estimate_sum + scratch.positions.get(k) * layout.position_values
            for j, vector in enumerate(vectors):
                target[j * layout.vector_stride] += vector.halves()[half] * scales[j]


def _copy(source: Memory, width: Value, target: Memory, stride: Value, rows: Value, columns: Value) -> None:
    """Copy a patch's pixels. In the image itself, its rows may all fall in one set of the cache."""
    for y in loop(rows):
        for x, lanes in along(columns):
            target[y * stride + x] = source.by(lanes)[y * width + x]


def _transform_columns(transform: str, pixels: Memory, columns: Memory, rows: Value, stride: Value) -> None:
    """Transform the column of eight `pixels` below each position, into that position's vector of `columns`."""
    forward = BUTTERFLIES[transform].forward
    for position in loop((rows - FUSED_BLOCK + 1) * stride, LANES):
        frequencies = forward([pixels[position + i * stride] for i in range(FUSED_BLOCK)])
        for j, column in enumerate(transpose(frequencies)):
            columns[(position + j) * LANES] = column


def _invert_columns(
    transform: str, columns: Memory, pixels: Memory, rows: Value, stride: Value, window: Memory
) -> None:
    """Invert the aggregated `columns`, and add them to `pixels` under the window. Leave zeros in their place."""
    inverse = BUTTERFLIES[transform].inverse
    for position in loop((rows - FUSED_BLOCK + 1) * stride, LANES):
        frequencies = transpose([columns[(position + j) * LANES] for j in range(LANES)])
        for i, row in enumerate(inverse(frequencies)):
            columns[(position + i) * LANES] = row.like(0)
            pixels[position + i * stride] += row * window.get(i)
