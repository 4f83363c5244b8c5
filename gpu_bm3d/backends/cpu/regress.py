"""Ridge regression within groups, as `ridge.regress_groups` defines it, and in its words.

A block is one row of a matrix, padded to whole vectors. The Gram matrix lies above the pilot's
blocks, so that the elimination that factors it also turns those into U.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..device import Device
from ..filters import Sums
from ..ridge import PIXEL_FLOOR, RIDGE_BLOCK, RIDGE_GROUP
from ..search import QUADRANT, Search
from .jit import kernel
from .levels import GroupLevels, level_at
from .patches import PatchSums, corner_at, cut_grid, each_patch, each_reference, reached_size, sum_patches
from .scratch import aligned, per_thread
from .simd import HALVES, WIDE, Memory, Traced, Value, Variable, add_up, loop, maximum, where

PIXELS = RIDGE_BLOCK**2
VECTOR_STARTS = range(0, PIXELS, WIDE)  # in a row of a matrix
ROW = len(VECTOR_STARTS) * WIDE  # values in that row
ROWS_AT_ONCE = 2 * HALVES  # of a product: so many that their sums fill the registers


def regress(
    device: Device,
    sums: Sums,
    noisy: np.ndarray,
    pilot: np.ndarray,
    corners: np.ndarray,
    ridge: np.ndarray,
    reach: int,
    levels: np.ndarray | None,
) -> None:
    """Do `Backend.regress`."""
    images, rows, columns = corners.shape[:3]
    # Only its geometry matters.
    search = Search(
        block=RIDGE_BLOCK, step=QUADRANT, radius=reach, group=RIDGE_GROUP, max_distance=0, power_of_two=False
    )
    cut = cut_grid(images, (rows, columns), search, (0, 0))
    group_levels = GroupLevels.of(levels)
    matrices = per_thread(Matrices.allocate)

    def regress_task(own: PatchSums) -> None:
        kernel(_regress_patches)(noisy, pilot, corners, ridge, group_levels, matrices(), own)

    sum_patches(device, sums, cut, reached_size(cut, search, *noisy.shape[2:]), regress_task)


class Matrices(NamedTuple):
    """The space in which one thread regresses a group."""

    system: np.ndarray  # the Gram matrix, and below it the pilot's blocks, which become U
    removed: np.ndarray  # the noisy blocks less the pilot's
    changes: np.ndarray  # to the pilot's blocks
    projection: np.ndarray  # of what was removed, on U
    pivots: np.ndarray  # one row: each pixel's raised ridge, and then the inverse of its pivot

    @classmethod
    def allocate(cls) -> Matrices:
        return cls(
            system=aligned((PIXELS + RIDGE_GROUP) * ROW),
            removed=aligned(RIDGE_GROUP * ROW),
            changes=aligned(RIDGE_GROUP * ROW),
            projection=aligned(PIXELS * ROW),
            pivots=aligned(ROW),
        )


# The rest runs in the kernel. Each `index` parameter is any index, from which to make the constant length of a loop.


def _regress_patches(
    noisy: Memory,
    pilot: Memory,
    corners: Memory,
    ridge: Memory,
    levels: Traced[GroupLevels],
    matrices: Traced[Matrices],
    sums: Traced[PatchSums],
) -> None:
    """Regress every group of some patches, and aggregate the changes into the patches' own sums."""
    _, channels, height, width = noisy.shape
    _, grid_rows, grid_columns, _, _ = corners.shape
    _, _, max_rows, stride = sums.estimate.shape
    estimate_sum = sums.estimate.by(RIDGE_BLOCK)
    changes = matrices.changes.by(RIDGE_BLOCK)
    for index, patch in each_patch(sums.patches):
        for channel in loop(channels):
            image_channel = patch.image * channels + channel
            first_pixel = image_channel * height * width
            # The index that the image's first pixel would have in the patch's sums.
            sums_origin = ((index * channels + channel) * max_rows - patch.y) * stride - patch.x
            for on_grid in each_reference(patch, grid_columns):
                group = corners + 2 * RIDGE_GROUP * (patch.image * grid_rows * grid_columns + on_grid)
                level = level_at(levels, image_channel * grid_rows * grid_columns + on_grid)
                _gather(noisy + first_pixel, pilot + first_pixel, width, group, matrices)
                _regress_group(matrices, ridge.get(image_channel) * level.noise, index)

                for k in loop(index.like(RIDGE_GROUP)):
                    weight = _block_weight(matrices, k) * level.weight
                    y, x = corner_at(group, k)
                    corner = sums_origin + y * stride + x
                    sums.weight.add(corner, weight)
                    for i in range(RIDGE_BLOCK):
                        estimate_sum[corner + i * stride] += changes[k * ROW + i * RIDGE_BLOCK] * weight


def _pilot_rows(matrices: Traced[Matrices]) -> Memory:
    return matrices.system.wide + PIXELS * ROW


def _gather(noisy: Memory, pilot: Memory, width: Value, corners: Memory, matrices: Traced[Matrices]) -> None:
    """Copy a group's blocks to rows: the pilot's, and what it removed from the noisy ones."""
    for k in loop(width.like(RIDGE_GROUP)):
        y, x = corner_at(corners, k)
        pilot_block = pilot.by(RIDGE_BLOCK) + (y * width + x)
        noisy_block = noisy.by(RIDGE_BLOCK) + (y * width + x)
        for i in range(RIDGE_BLOCK):
            pilot_pixels = pilot_block[i * width]
            _pilot_rows(matrices)[k * ROW + i * RIDGE_BLOCK] = pilot_pixels
            matrices.removed[k * ROW + i * RIDGE_BLOCK] = noisy_block[i * width] - pilot_pixels


def _regress_group(matrices: Traced[Matrices], ridge: Value, index: Value) -> None:
    """Find the `changes` of a gathered group: ``start + U U' (removed - start)``."""
    pilot = _pilot_rows(matrices)
    removed = matrices.removed.wide
    changes = matrices.changes.wide
    blocks = index.like(RIDGE_GROUP)
    pixels = index.like(PIXELS)

    energies = _centre(pilot, blocks)
    ridge_shares = []
    for j, energy in zip(VECTOR_STARTS, energies, strict=True):
        raised = energy * PIXEL_FLOOR + ridge
        matrices.pivots[j] = raised
        ridge_shares.append(ridge.splat(WIDE) / raised)

    removed_means = _mean(removed, blocks)
    for k in loop(blocks):
        for j, mean, ridge_share in zip(VECTOR_STARTS, removed_means, ridge_shares, strict=True):
            start = mean - pilot[k * ROW + j] * ridge_share
            changes[k * ROW + j] = start
            removed[k * ROW + j] -= start

    for i, j, vector in _product(pilot, pilot, rows=pixels, inner=RIDGE_GROUP, transposed=True):
        matrices.system[i * ROW + j] = vector
    _eliminate(matrices, index)
    # The pilot's rows now hold U, times the square roots of the pivots.
    for i, j, vector in _product(pilot, removed, rows=pixels, inner=RIDGE_GROUP, transposed=True):
        matrices.projection[i * ROW + j] = vector * matrices.pivots.get(i)
    for k, j, vector in _product(pilot, matrices.projection, rows=blocks, inner=PIXELS, transposed=False):
        changes[k * ROW + j] += vector


def _block_weight(matrices: Traced[Matrices], k: Value) -> Value:
    """Return the weight of the k-th block of a regressed group."""
    u = _pilot_rows(matrices) + k * ROW
    leverage = add_up([u[j].squared() * matrices.pivots.wide[j] for j in VECTOR_STARTS]).sum()
    return leverage.like(1) / (leverage * RIDGE_GROUP + 1)


def _mean(rows: Memory, blocks: Value) -> list[Value]:
    """Return the mean of a group's rows."""
    sums = [Variable(rows[0].like(0)) for _ in VECTOR_STARTS]
    for k in loop(blocks):
        for j, total in zip(VECTOR_STARTS, sums, strict=True):
            total.value += rows[k * ROW + j]
    return [total.value * (1 / RIDGE_GROUP) for total in sums]


def _centre(rows: Memory, blocks: Value) -> list[Value]:
    """Subtract their mean from a group's rows, and return each pixel's sum of squares."""
    means = _mean(rows, blocks)
    energies = [Variable(rows[0].like(0)) for _ in VECTOR_STARTS]
    for k in loop(blocks):
        for j, mean, energy in zip(VECTOR_STARTS, means, energies, strict=True):
            centred = rows[k * ROW + j] - mean
            rows[k * ROW + j] = centred
            energy.value += centred.squared()
    return [energy.value for energy in energies]


def _product(a: Memory, b: Memory, rows: Value, inner: int, transposed: bool) -> Iterator[tuple[Value, int, Value]]:
    """Loop over ``a @ b``, or ``a.T @ b`` if `transposed`, yielding each vector's row, column and value."""
    for first in loop(rows, ROWS_AT_ONCE):
        sums = [[Variable(b.wide[0].like(0)) for _ in VECTOR_STARTS] for _ in range(ROWS_AT_ONCE)]
        for k in loop(rows.like(inner)):
            vectors = [b.wide[k * ROW + j] for j in VECTOR_STARTS]
            for i, row_sums in enumerate(sums):
                factor = a.get(first + i + k * ROW) if transposed else a.get((first + i) * ROW + k)
                for total, vector in zip(row_sums, vectors, strict=True):
                    total.value += vector * factor
        for i, row_sums in enumerate(sums):
            for j, total in zip(VECTOR_STARTS, row_sums, strict=True):
                yield first + i, j, total.value


def _eliminate(matrices: Traced[Matrices], index: Value) -> None:
    """Factor the Gram matrix plus the raised ridge, by Gaussian elimination of the system's columns.

    That turns the pilot's blocks into ``U * sqrt(pivots)``, and each ridge in `pivots` into the inverse of its pivot.
    """
    for first in VECTOR_STARTS:
        later_starts = range(first, PIXELS, WIDE)
        for lane in loop(index.like(min(WIDE, PIXELS - first))):
            pixel = first + lane
            pivot = maximum(matrices.system.get(pixel * ROW + pixel), 0) + matrices.pivots.get(pixel)
            inverse = pivot.like(1) / pivot
            matrices.pivots.put(pixel, inverse)
            factors = [matrices.system.wide[pixel * ROW + j] * inverse for j in later_starts]
            is_later_lane = lane.splat(WIDE).like(range(WIDE)) > lane
            factors[0] = where(is_later_lane, factors[0], 0)
            for i in loop(PIXELS + RIDGE_GROUP - 1 - pixel):
                row = matrices.system.wide + (pixel + 1 + i) * ROW
                multiple = row.get(pixel)
                for j, factor in zip(later_starts, factors, strict=True):
                    row[j] -= factor * multiple
