"""The statistics of 8x8 blocks, as `statistics.describe_blocks` defines them. A vector is a row of a block."""

from __future__ import annotations

import numpy as np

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
from .jit import kernel
from .patches import corner_at
from .simd import LANES, Memory, Value, Variable, add_up, loop, maximum, when, where
from .transforms import orthonormal_dct

PIXELS = FUSED_BLOCK**2
TEXTURES = CLIPPED_COLUMN - SPECTRUM_COLUMNS
LEAST_MARGIN = 1e-37  # near the least normal float32, so that a pixel of 0 is at a limit of 0


def describe_blocks(
    image: np.ndarray, corners: np.ndarray, view: np.ndarray, limits: np.ndarray, textures: np.ndarray
) -> np.ndarray:
    """Do `HostBackend.describe_blocks`."""
    statistics = np.empty((len(corners), BLOCK_COLUMNS), np.float32)
    kernel(_describe_blocks)(image, corners, view, limits, textures, statistics)
    return statistics


def _describe_blocks(
    image: Memory, corners: Memory, view: Memory, limits: Memory, textures: Memory, statistics: Memory
) -> None:
    channels, height, width = image.shape
    zero = channels.as_float().like(0)
    for block in loop(corners.shape[0]):
        viewed = [Variable(zero.splat()) for _ in range(FUSED_BLOCK)]
        clipped = Variable(zero)
        clipped_high = Variable(zero)
        variation = Variable(zero.splat())  # it stays 0 in a blank block
        for channel in loop(channels):
            y, x = corner_at(corners, block)
            corner = image + ((channel * height + y) * width + x)
            rows = [corner[i * width] for i in range(FUSED_BLOCK)]
            for total, row in zip(viewed, rows, strict=True):
                total.value += row * view.get(channel)
            variation.value += add_up([abs(row - corner.get(0)) for row in rows])
            at_black = _count_at(rows, limits.get(2 * channel))
            at_peak = _count_at(rows, limits.get(2 * channel + 1))
            clipped.value = maximum(clipped.value, at_black + at_peak)
            clipped_high.value = maximum(clipped_high.value, at_peak)

        result = statistics + block * BLOCK_COLUMNS
        _describe_view([row.value for row in viewed], textures, result)
        result.put(CLIPPED_COLUMN, clipped.value)
        result.put(CLIPPED_HIGH_COLUMN, clipped_high.value)
        is_usable = variation.value.sum() > 0  # NaN is not
        with when(~is_usable):
            for column in loop(block.like(BLOCK_COLUMNS)):
                result.put(column, zero.like(UNUSABLE))


def _describe_view(rows: list[Value], textures: Memory, result: Memory) -> None:
    """Write a block's squared spectrum, its textures, its mean and its skew."""
    squares = [row.squared() for row in orthonormal_dct(rows)]
    for i, square in enumerate(squares):
        result[i * LANES] = square
    for texture in loop(textures.shape[0].like(TEXTURES)):
        weights = textures + texture * PIXELS
        weighted = [square * weights[i * LANES] for i, square in enumerate(squares)]
        result.put(SPECTRUM_COLUMNS + texture, add_up(weighted).sum())

    mean = add_up(rows).sum() * (1 / PIXELS)
    result.put(0, mean)
    cubes = []
    for row in rows:
        deviation = row - mean
        cubes.append(deviation.squared() * deviation)
    result.put(SKEW_COLUMN, add_up(cubes).sum() * (1 / PIXELS))


def _count_at(rows: list[Value], limit: Value) -> Value:
    """Count a block's pixels that are at a limit."""
    margin = abs(limit) * AT_LIMIT + LEAST_MARGIN
    return add_up([where(abs(row - limit) < margin, row.like(1), 0) for row in rows]).sum()
