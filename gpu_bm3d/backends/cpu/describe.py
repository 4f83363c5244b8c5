"""The statistics of 8x8 blocks, as `statistics.describe_blocks` defines them. A vector is a row of a block."""

from __future__ import annotations

from ..filters import FUSED_BLOCK
from ..statistics import (
    AT_LIMIT,
    BLOCK_COLUMNS,
    CLIPPED_COLUMN,
    CLIPPED_HIGH_COLUMN,
    SKEW_COLUMN,
    SPECTRUM_COLUMNS,
    UNUSABLE,
)
from .simd import LANES, Memory, Value, Variable, kernel, loop, maximum, total, transpose, when, where
from .transforms import dct


def _size(value: Value) -> Value:
    return maximum(value, 0 - value)


def _count_at(rows: list[Value], limit: Value) -> Value:
    margin = _size(limit) * AT_LIMIT + 1e-37
    return total([where(_size(row - limit) < margin, row.like(1), 0) for row in rows]).total()


def _describe(
    planes: Memory, shape: list[Value], corners: Memory, count: Value, view: Memory, limits: Memory, textures: Memory,
    statistics: Memory,
) -> None:  # fmt: skip
    channels, height, width = shape
    zero = count.as_float().like(0)
    for block in loop(count):
        mixed = [Variable(zero.splat()) for _ in range(FUSED_BLOCK)]
        clipped, clipped_high, variation = Variable(zero), Variable(zero), Variable(zero.splat())
        for c in loop(channels):
            pixels = planes + ((c * height + corners.get(2 * block)) * width + corners.get(2 * block + 1))
            rows = [pixels[i * width] for i in range(FUSED_BLOCK)]
            for each, row in zip(mixed, rows, strict=True):
                each.value = each.value + row * view.get(c)
            variation.value = variation.value + total([_size(row - pixels.get(0)) for row in rows])
            low, high = (_count_at(rows, limits.get(2 * c + i)) for i in range(2))
            clipped.value, clipped_high.value = maximum(clipped.value, low + high), maximum(clipped_high.value, high)

        rows, result = [each.value for each in mixed], statistics + block * BLOCK_COLUMNS
        squares = [each * each for each in dct(transpose(dct(transpose(rows))))]
        for i, square in enumerate(squares):
            result[i * LANES] = square
        for t in loop(count.like(CLIPPED_COLUMN - SPECTRUM_COLUMNS)):
            weighted = [square * textures[t * SPECTRUM_COLUMNS + i * LANES] for i, square in enumerate(squares)]
            result.put(SPECTRUM_COLUMNS + t, total(weighted).total())
        result.put(0, mean := total(rows).total() * (1 / SPECTRUM_COLUMNS))
        result.put(
            SKEW_COLUMN, total([(off := row - mean) * off * off for row in rows]).total() * (1 / SPECTRUM_COLUMNS)
        )
        result.put(CLIPPED_COLUMN, clipped.value)
        result.put(CLIPPED_HIGH_COLUMN, clipped_high.value)
        with when(where(variation.value.total() > 0, count.like(0), 1) > 0):  # blank, or NaN
            for place in loop(count.like(BLOCK_COLUMNS)):
                result.put(place, zero.like(UNUSABLE))


describe = kernel(_describe)
