"""Ridge regression within groups, as `ridge.regress_groups` defines it.

A block is one row of a matrix, padded to whole vectors. The Gram matrix lies above the pilot's
blocks, so that the elimination that factors it also turns those into U.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..ridge import PIXEL_FLOOR, RIDGE_BLOCK, RIDGE_GROUP
from .levels import level_at
from .patches import PATCH_FIELDS
from .scratch import aligned
from .simd import HALVES, WIDE, Memory, Traced, Value, Variable, kernel, loop, maximum, total, where

PIXELS = RIDGE_BLOCK**2
VECTORS = range(0, PIXELS, WIDE)
ROW = len(VECTORS) * WIDE
TOGETHER = 2 * HALVES  # rows of a product whose sums fill the registers


class Matrices(NamedTuple):
    """One thread's scratch space."""

    system: np.ndarray  # the Gram matrix, then the pilot's blocks
    removed: np.ndarray  # the noisy blocks less the pilot's
    start: np.ndarray
    projection: np.ndarray
    pivots: np.ndarray

    @classmethod
    def new(cls) -> Matrices:
        """Allocate them."""
        return cls(*(aligned(rows * ROW) for rows in (PIXELS + RIDGE_GROUP, RIDGE_GROUP, RIDGE_GROUP, PIXELS, 1)))


def _lines(memory: Memory) -> Memory:
    return Memory(memory.builder, memory.pointer, RIDGE_BLOCK)


def _gather(noisy: Memory, pilot: Memory, width: Value, corners: Memory, m: Traced) -> None:
    """Copy a group's blocks to rows: the pilot's, and what it removed from the noisy ones."""
    for k in loop(width.like(RIDGE_GROUP)):
        corner = corners.get(2 * k) * width + corners.get(2 * k + 1)
        for i in range(RIDGE_BLOCK):
            line = _lines(pilot + corner)[i * width]
            (m.system + PIXELS * ROW)[k * ROW + i * RIDGE_BLOCK] = line
            m.removed[k * ROW + i * RIDGE_BLOCK] = _lines(noisy + corner)[i * width] - line


def _mean(rows: Memory, blocks: Value) -> list[Value]:
    """Return the mean of a group's rows."""
    sums = [Variable(rows[0].like(0)) for _ in VECTORS]
    for k in loop(blocks):
        for at, each in zip(VECTORS, sums, strict=True):
            each.value = each.value + rows[k * ROW + at]
    return [each.value * (1 / RIDGE_GROUP) for each in sums]


def _product(
    a: Memory, a_steps: tuple[int, int], b: Memory, rows: Value, inner: int
) -> Iterator[tuple[Value, list[Value]]]:
    """Loop over the rows of ``a @ b``. `a_steps` are the strides of the first's rows and columns."""
    for first in loop(rows, TOGETHER):
        sums = [[Variable(b.wide[0].like(0)) for _ in VECTORS] for _ in range(TOGETHER)]
        for k in loop(rows.like(inner)):
            vectors = [b.wide[k * ROW + at] for at in VECTORS]
            for i, row in enumerate(sums):
                factor = a.get((first + i) * a_steps[0] + k * a_steps[1])
                for each, vector in zip(row, vectors, strict=True):
                    each.value = each.value + vector * factor
        for i, row in enumerate(sums):
            yield first + i, [each.value for each in row]


def _eliminate(m: Traced, one: Value) -> None:
    """Turn the pilot's blocks into ``U * sqrt(pivots)``, and each pixel's ridge in `pivots` into one over its pivot."""
    for first in VECTORS:
        for lane in loop(one.like(min(WIDE, PIXELS - first))):
            p, later = first + lane, range(first, PIXELS, WIDE)
            pivot = maximum(m.system.get(p * ROW + p), 0) + m.pivots.get(p)
            m.pivots.put(p, inverse := pivot.like(1) / pivot)
            factors = [m.system.wide[p * ROW + at] * inverse for at in later]
            factors[0] = where(lane.splat(WIDE).like(range(WIDE)) > lane, factors[0], 0)
            for i in loop(PIXELS + RIDGE_GROUP - 1 - p):
                row = m.system.wide + (p + 1 + i) * ROW
                multiple = row.get(p)
                for at, factor in zip(later, factors, strict=True):
                    row[at] -= factor * multiple


def _regress_group(m: Traced, ridge: Value, one: Value) -> Iterator[tuple[Value, Value]]:
    """Leave each block's change in `start`; loop over the blocks and their weights."""
    pilot, removed, start = m.system.wide + PIXELS * ROW, m.removed.wide, m.start.wide
    blocks = one.like(RIDGE_GROUP)
    pilot_mean = _mean(pilot, blocks)
    energies = [Variable(pilot[0].like(0)) for _ in VECTORS]
    for k in loop(blocks):
        for at, mean, energy in zip(VECTORS, pilot_mean, energies, strict=True):
            pilot[k * ROW + at] = centred = pilot[k * ROW + at] - mean
            energy.value = energy.value + centred * centred
    asked_shares = []
    for at, energy in zip(VECTORS, energies, strict=True):
        m.pivots.wide[at] = raised = energy.value * PIXEL_FLOOR + ridge
        asked_shares.append(ridge.splat(WIDE) / raised)
    removed_mean = _mean(removed, blocks)
    for k in loop(blocks):
        for at, mean, asked_share in zip(VECTORS, removed_mean, asked_shares, strict=True):
            start[k * ROW + at] = vector = mean - pilot[k * ROW + at] * asked_share
            removed[k * ROW + at] -= vector

    for i, row in _product(pilot, (1, ROW), pilot, one.like(PIXELS), RIDGE_GROUP):
        for at, vector in zip(VECTORS, row, strict=True):
            m.system[i * ROW + at] = vector
    _eliminate(m, one)
    for i, row in _product(pilot, (1, ROW), removed, one.like(PIXELS), RIDGE_GROUP):
        for at, vector in zip(VECTORS, row, strict=True):
            m.projection[i * ROW + at] = vector * m.pivots.get(i)
    for k, row in _product(pilot, (ROW, 1), m.projection, blocks, PIXELS):
        for at, vector in zip(VECTORS, row, strict=True):
            start[k * ROW + at] += vector
    for k in loop(blocks):
        leaning = total([(u := pilot[k * ROW + at]) * u * m.pivots.wide[at] for at in VECTORS]).total()
        yield k, ridge.like(1) / (leaning * RIDGE_GROUP + 1)


def _regress_patches(
    noisy: Memory, pilot: Memory, shape: list[Value], corners: Memory, grid: list[Value], ridge: Memory,
    levels: Traced, part_shape: list[Value], m: Traced, patches: Memory, count: Value, estimates: Memory,
    weights: Memory,
) -> None:  # fmt: skip
    (_, channels, height, width), (rows, stride) = shape, part_shape
    for p in loop(count):
        image, top, bottom, left, right, y, x = (patches.get(p * PATCH_FIELDS + i) for i in range(PATCH_FIELDS))
        for channel in loop(channels):
            plane, part = image * channels + channel, ((p * channels + channel) * rows - y) * stride - x
            for row in loop(bottom - top):
                for column in loop(right - left):
                    on_grid = (top + row) * grid[1] + left + column
                    group = corners + 2 * RIDGE_GROUP * (image * grid[0] * grid[1] + on_grid)
                    level = level_at(levels, plane * grid[0] * grid[1] + on_grid)
                    _gather(noisy + plane * height * width, pilot + plane * height * width, width, group, m)
                    for k, own_weight in _regress_group(m, ridge.get(plane) * level.noise, count):
                        weight = own_weight * level.weight
                        corner = part + group.get(2 * k) * stride + group.get(2 * k + 1)
                        weights.add(corner, weight)
                        for i in range(RIDGE_BLOCK):
                            _lines(estimates)[corner + i * stride] += (
                                _lines(m.start)[k * ROW + i * RIDGE_BLOCK] * weight
                            )


regress_patches = kernel(_regress_patches)
