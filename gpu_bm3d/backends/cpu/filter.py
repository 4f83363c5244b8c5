"""The fused route for 8x8 blocks: gather, transform, shrink, invert and aggregate.

The column of eight pixels below each position of a patch is transformed once, into one vector of
vertical frequencies. A block is then eight consecutive vectors, and the rest of its 3-D transform
runs across vectors, with no shuffles. Estimates are aggregated in the same form, and the vertical
transform is undone once per position at the end.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ..base import FUSED_BLOCK, FUSED_GROUP
from .jit import compiled, helper
from .simd import LANES, Memory, Scalar, Value, Variable, cases, loop, maximum, traced, transpose, where
from .transforms import TRANSFORMS

AREA = FUSED_BLOCK**2
PILOT = FUSED_GROUP * AREA  # where the pilot's group starts in the work space
SWEEP = 8  # references across one downward sweep, so that their search windows stay in the cache


@traced
def _transform_columns(transform: str, pixels: Memory, rows: Value, stride: Value, columns: Memory) -> None:
    forward, _ = TRANSFORMS[transform]
    for at in loop(rows * stride, LANES):
        for j, vector in enumerate(transpose(forward([pixels[at + i * stride] for i in range(FUSED_BLOCK)]))):
            columns[(at + j) * LANES] = vector


@traced
def _invert_columns(
    transform: str, columns: Memory, rows: Value, stride: Value, window: Memory, pixels: Memory, start: Value
) -> None:
    """Add the aggregated columns to `pixels`, leaving zeros for the next plane."""
    _, inverse = TRANSFORMS[transform]
    for at in loop(rows * stride, LANES):
        vectors = [columns[(at + j) * LANES] for j in range(LANES)]
        for i, row in enumerate(inverse(transpose(vectors))):
            columns[(at + i) * LANES] = row.like(0)
            pixels[start + at + i * stride] += row * window.get(i)


@traced
def _gather(transform: str, columns: Memory, places: Memory, count: Value, work: Memory, start: Value) -> None:
    forward, _ = TRANSFORMS[transform]
    for k in loop(count):
        block = columns + places.get(k) * LANES
        for j, vector in enumerate(forward([block[j * LANES] for j in range(FUSED_BLOCK)])):
            work[start + k * AREA + j * LANES] = vector


def _gain(rule: str, square: Value, noise: Value) -> Value:
    if rule == "wiener":
        return square / (square + noise)
    if rule == "soft":
        return maximum(1 - (noise / square).sqrt(), 0)
    return where(noise < square, square.like(1), 0)


def _shrink_across(rule: str, group: Memory, size: int, noise: Value, is_mean: Value) -> Value:
    """Shrink eight 2-D coefficients in the Haar domain along the group; return the squared gains.

    The butterflies are plain sums and differences. A coefficient that spans `span` blocks so has
    `span` times the noise variance, and is divided by `span` on the way back.
    """
    kept = [noise.like(0), noise.like(0)]  # two chains of additions overlap better than one
    details = {}

    def shrink(value: Value, pilot: Value, span: int, least: Value | None = None) -> Value:
        gain = _gain(rule, pilot * pilot, noise * span)
        if least is not None:
            gain = maximum(gain, least)
        kept.append(kept.pop(0) + gain * gain)
        return value * (1 / span) * gain

    def forward(first: int, span: int) -> tuple[Value, Value]:
        if span == 1:
            value = group[first * AREA]
            return value, group[PILOT + first * AREA] if rule == "wiener" else value
        (a, pilot_a), (b, pilot_b) = forward(first, span // 2), forward(first + span // 2, span // 2)
        details[first, span] = shrink(a - b, pilot_a - pilot_b, span)
        return a + b, pilot_a + pilot_b

    def inverse(mean: Value, first: int, span: int) -> None:
        if span == 1:
            group[first * AREA] = mean
        else:
            inverse(mean + details[first, span], first, span // 2)
            inverse(mean - details[first, span], first + span // 2, span // 2)

    inverse(shrink(*forward(0, size), size, is_mean), 0, size)
    return kept[0] + kept[1]


@traced
def _shrink(rule: str, work: Memory, count: Value, variance: Memory, table: Value, power: Value) -> Scalar:
    """Shrink a group in place, and return the noise variance that is left in it."""
    zero = power.splat().like(0)
    left = Variable(zero)
    for size in cases(count, [1 << level for level in range(FUSED_GROUP.bit_length())]):
        for at in loop(count.like(AREA), LANES):
            is_mean = where(at < 1, zero.like([1] + [0] * (LANES - 1)), 0)
            noise = variance[table + at]
            left.value = left.value + noise * _shrink_across(rule, work + at, size, noise * power, is_mean)
    return left.value.total()


@traced
def _aggregate(
    transform: str, work: Memory, places: Memory, count: Value, weight: Value, window: Memory, columns: Memory
) -> None:
    _, inverse = TRANSFORMS[transform]
    scales = [(window.get(j) * weight).splat() for j in range(FUSED_BLOCK)]
    for k in loop(count):
        block = columns + places.get(k) * LANES
        for j, vector in enumerate(inverse([work[k * AREA + j * LANES] for j in range(FUSED_BLOCK)])):
            block[j * LANES] += vector * scales[j]


@helper
def _copy(planes: np.ndarray, image: int, channel: int, top: int, left: int, area: np.ndarray) -> None:
    for i in range(min(area.shape[0], planes.shape[2] - top)):
        for j in range(min(area.shape[1], planes.shape[3] - left)):
            area[i, j] = planes[image, channel, np.uint64(top + i), np.uint64(left + j)]


@cache
def patch_filter(transform: str, rule: str) -> Any:
    """Compile the function that filters patches of references into sums of their own."""
    wiener = rule == "wiener"

    def filter_patches(
        noisy: np.ndarray,
        pilot: np.ndarray,
        patches: np.ndarray,
        corners: np.ndarray,
        counts: np.ndarray,
        variance: np.ndarray,
        settings: tuple,
        scratch: tuple,
        estimates: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        grid_rows, grid_columns, power, weighted, window = settings
        area, noisy_columns, pilot_columns, sum_columns, work, places = scratch
        channels, (height, stride) = noisy.shape[1], area.shape
        for p in range(len(patches)):
            image, top, bottom, left, right = patches[p, 0], patches[p, 1], patches[p, 2], patches[p, 3], patches[p, 4]
            y, x = patches[p, 5], patches[p, 6]
            rows = min(height, noisy.shape[2] - y) - FUSED_BLOCK + 1
            for channel in range(channels):
                _copy(noisy, image, channel, y, x, area)
                _transform_columns(transform, area, rows, stride, noisy_columns)
                if wiener:
                    _copy(pilot, image, channel, y, x, area)
                    _transform_columns(transform, area, rows, stride, pilot_columns)
                table, start = (image * channels + channel) * AREA, (p * channels + channel) * height * stride
                typical = np.float32(0)
                for i in range(AREA):
                    typical += variance[table + i] / np.float32(AREA)

                for sweep in range(left, right, SWEEP):
                    for row in range(top, bottom):
                        for column in range(sweep, min(sweep + SWEEP, right)):
                            group = np.uint64((image * grid_rows + row) * grid_columns + column)
                            count = counts[group]
                            for k in range(count):
                                places[k] = (corners[group, k, 0] - y) * stride + corners[group, k, 1] - x
                            _gather(transform, noisy_columns, places, count, work, 0)
                            if wiener:
                                _gather(transform, pilot_columns, places, count, work, PILOT)
                            remaining = _shrink(rule, work, count, variance, table, power)
                            weight = typical / max(remaining, typical) if weighted else np.float32(1)
                            _aggregate(transform, work, places, count, weight, window, sum_columns)
                            for k in range(count):
                                weights[np.uint64(start + places[k])] += weight
                _invert_columns(transform, sum_columns, rows, stride, window, estimates, start)

    return compiled(filter_patches, f"{transform}_{rule}")
