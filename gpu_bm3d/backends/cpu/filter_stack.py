"""The fused route for blocks with a depth: gather, transform, shrink, invert and aggregate.

A *unit* is 64 values: one plane of a block of 8x8x2, or a whole cube of 4x4x4 as `cubes` lays it out. Few groups share
a position, so unlike in `filter` each unit is transformed as it is gathered.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..cubes import CUBE, fused_tables
from ..device import Device
from ..filters import FUSED_BLOCK, Filter, Sums
from ..search import FUSED_GROUP
from ..stack_search import StackMatches
from .jit import kernel
from .levels import GroupLevels, level_at
from .patches import corner_at
from .scratch import aligned, per_thread
from .shrink import (
    BLOCK_VALUES,
    MEMBER_VALUES,
    PILOT_START,
    SPECTRA_VALUES,
    Shrinkage,
    each_input,
    each_member,
    member_count,
    shrink_group,
    weight_of_half,
)
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, join, loop
from .transforms import block_transform

TASK_GROUPS = 2048  # are summed apart, so this number fixes the order of the additions
_SQRT_HALF = 0.5**0.5


def filter_stack(
    device: Device,
    sums: Sums,
    noisy: np.ndarray,
    pilot: np.ndarray | None,
    matches: StackMatches,
    variance: np.ndarray,
    shrink: Filter,
    levels: np.ndarray | None,
) -> None:
    """Do `Backend.filter_stack`."""
    transform = "cube" if shrink.block == CUBE else shrink.transform
    filter_groups = kernel(_filter_groups, transform, shrink.rule)
    variance, window = fused_tables(variance, shrink.window)
    shrinkage = Shrinkage.of(shrink, transform, window)
    spectra = per_thread(lambda: aligned(SPECTRA_VALUES))

    def work(first: int) -> tuple[tuple[slice, ...], Sums]:
        part = slice(first, first + TASK_GROUPS)
        groups = StackMatches(planes=matches.planes[part], corners=matches.corners[part], counts=matches.counts[part])
        own_levels = GroupLevels.of(None if levels is None else levels[:, part])
        planes = _span(groups.planes, 1)
        rows = _span(groups.corners[..., 0], shrink.block)
        columns = _span(groups.corners[..., 1], shrink.block)
        in_stack = (planes, slice(None), rows, columns)

        length, channels, height, width = noisy[in_stack].shape
        in_box = np.s_[..., :height, :width]
        # Odd sides keep a block's planes out of one set of the cache, where those of 128x128 all fall.
        arrays = np.zeros((4, length, channels, height | 1, width | 1), np.float32)
        box = Box(
            noisy=arrays[0],
            pilot=arrays[1],
            estimate=arrays[2],
            weight=arrays[3],
            first_plane=planes.start,
            top=rows.start,
            left=columns.start,
        )
        box.noisy[in_box] = noisy[in_stack]
        if pilot is not None:
            box.pilot[in_box] = pilot[in_stack]
        filter_groups(box, groups, variance, own_levels, shrinkage, spectra())
        return in_stack, Sums(estimate=box.estimate[in_box], weight=box.weight[in_box])

    for in_stack, own in device.each(work, range(0, len(matches.counts), TASK_GROUPS)):
        sums.estimate[in_stack] += own.estimate
        sums.weight[in_stack] += own.weight


class Box(NamedTuple):
    """A copy of the part of a stack that holds a task's groups, and the task's own sums. The arrays have one shape."""

    noisy: np.ndarray
    pilot: np.ndarray
    estimate: np.ndarray
    weight: np.ndarray
    first_plane: int  # these three say where it lies in the stack
    top: int
    left: int


def _span(starts: np.ndarray, length: int) -> slice:
    """Return the range that holds a run of `length` from each of the `starts`."""
    starts = np.ascontiguousarray(starts)  # NumPy finds the extremes of a strided array slowly
    return slice(int(starts.min()), int(starts.max()) + length)


# The rest runs in the kernel.


def _filter_groups(
    transform: str,
    rule: str,
    box: Traced[Box],
    groups: Traced[StackMatches],
    variance: Memory,
    levels: Traced[GroupLevels],
    shrinkage: Traced[Shrinkage],
    spectra: Memory,
) -> None:
    """Filter every group of a task into the box's sums."""
    channels = box.noisy.shape[1]
    group_count = groups.counts.shape[0]
    for channel in loop(channels):
        for index in loop(group_count):
            group = _Group(transform, box, groups, index, channel)
            for is_pilot, images in each_input(rule, box.noisy, box.pilot):
                group.gather_and_transform(images, spectra + is_pilot * PILOT_START)
            level = level_at(levels, channel * group_count + index)
            own_variance = variance + channel * BLOCK_VALUES
            weight = shrink_group(
                rule, group.max_size, shrinkage, spectra, group.count, own_variance, level, layers=group.units
            )
            group.invert_and_aggregate(spectra, shrinkage.window, weight)


class _Group:
    """One channel of one group. Its spectra have a layer for each unit of a block."""

    def __init__(
        self, transform: str, box: Traced[Box], groups: Traced[StackMatches], index: Value, channel: Value
    ) -> None:
        self.transform = block_transform(transform)
        self.is_cube = transform == "cube"
        self.depth = CUBE if self.is_cube else 2  # planes in a block
        self.units = 1 if self.is_cube else 2  # units in a block
        self.max_size = FUSED_GROUP // self.units

        self.box = box
        _, channels, self.height, self.width = box.noisy.shape
        self.plane_stride = channels * self.height * self.width
        self.channel = channel

        self.groups = groups
        self.count = groups.counts.get(index)
        self.first_entry = index * groups.planes.shape[1] * self.depth

    def gather_and_transform(self, images: Memory, spectra: Memory) -> None:
        """Put the 3-D spectrum of each block in `spectra`."""
        for unit in loop(self.count.like(self.units)):
            for member, blocks in each_member(self.count):
                halves = [self._rows(images + self._corner(k, unit)) for k in blocks]
                rows = [join([_load_row(half[i]) for half in halves]) for i in range(FUSED_BLOCK)]
                for j, column in enumerate(self.transform.forward(rows)):
                    spectra[self._spectrum_start(unit, member) + j * WIDE] = column
        self._transform_depth(spectra)

    def invert_and_aggregate(self, spectra: Memory, window: Memory, weight: Value) -> None:
        """Invert each block's spectrum, and add it to the box's sums, times the window and the group's weight."""
        weight = weight_of_half(self.count, weight)
        scales = [window[i * LANES] * weight for i in range(FUSED_BLOCK)]
        self._transform_depth(spectra)
        for unit in loop(self.count.like(self.units)):
            for member, blocks in each_member(self.count):
                columns = [spectra.wide[self._spectrum_start(unit, member) + j * WIDE] for j in range(FUSED_BLOCK)]
                rows = self.transform.inverse(columns)
                for half, k in enumerate(blocks):
                    corner = self._corner(k, unit)
                    for plane in range(self.depth // self.units):
                        self.box.weight.add(corner + plane * self.plane_stride, weight)
                    for row, scale, pieces in zip(rows, scales, self._rows(self.box.estimate + corner), strict=True):
                        _add_row(pieces, row.halves()[half], scale)

    def _transform_depth(self, spectra: Memory) -> None:
        """Take the DCT across the two units of each block of 8x8x2. It is its own inverse."""
        if self.is_cube:
            return
        second_layer = self.max_size * BLOCK_VALUES
        for i in loop(member_count(self.count) * MEMBER_VALUES, WIDE):
            first = spectra.wide[i] * _SQRT_HALF
            second = spectra.wide[second_layer + i]
            total = first + second * _SQRT_HALF
            difference = first - second * _SQRT_HALF
            spectra[i] = total
            spectra[second_layer + i] = difference

    def _spectrum_start(self, unit: Value, member: Value) -> Value:
        return (unit * self.max_size + member * HALVES) * BLOCK_VALUES

    def _corner(self, k: Value, unit: Value) -> Value:
        """Return the index in the box of the first pixel of a unit of the k-th block."""
        entry = self.first_entry + k * self.depth + unit
        y, x = corner_at(self.groups.corners, entry)
        plane = self.groups.planes.get(entry) - self.box.first_plane
        row = self.channel * self.height + (y - self.box.top)
        return plane * self.plane_stride + row * self.width + (x - self.box.left)

    def _rows(self, corner: Memory) -> list[list[Memory]]:
        """Return where each of a unit's eight rows lies: in one piece, or for a cube in two of four pixels."""
        if not self.is_cube:
            return [[corner + y * self.width] for y in range(FUSED_BLOCK)]
        rows = []
        for z in range(CUBE):
            for half_plane in ((0, 1), (3, 2)):
                rows.append([corner.by(CUBE) + (z * self.plane_stride + y * self.width) for y in half_plane])
        return rows


def _load_row(pieces: list[Memory]) -> Value:
    if len(pieces) == 1:
        return pieces[0][0]
    return pieces[0][0].shuffle(range(LANES), pieces[1][0])


def _add_row(pieces: list[Memory], row: Value, scale: Value) -> None:
    for i, piece in enumerate(pieces):
        lanes = range(i * piece.lanes, (i + 1) * piece.lanes)
        piece[0] += row.shuffle(lanes) * scale.shuffle(lanes)
