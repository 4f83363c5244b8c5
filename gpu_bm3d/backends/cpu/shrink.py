"""Shrink a group of 2-D or 3-D spectra of 64 coefficients in the Haar domain along the group."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..base import FUSED_BLOCK, FUSED_GROUP
from .levels import Level
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, Variable, cases, join, loop, maximum, where

AREA = FUSED_BLOCK**2
PILOT = FUSED_GROUP * AREA + WIDE  # where the pilot's group starts in the work space


class Shrinkage(NamedTuple):
    """The numbers of a `Filter`."""

    power: float
    weighted: int
    window: np.ndarray


def members(count: Value) -> Iterator[tuple[Value, list[Value]]]:
    """Loop over a group's vectors: the place of each in the work space, and the blocks in its halves."""
    for k in loop((count + HALVES - 1) // HALVES):
        yield k, [k + count // HALVES * half for half in range(HALVES)]


def gain_of(rule: str, square: Value, noise: Value) -> Value:
    """Return the factor for a coefficient, from its own squared size or the pilot's."""
    if rule == "wiener":
        return square / (square + noise)
    if rule == "soft":
        return maximum(1 - (noise / square).sqrt(), 0)
    return where(noise < square, square.like(1), 0)


def _shrink_across(rule: str, group: Memory, size: int, noise: Value, is_mean: Value) -> Value:
    """Shrink eight coefficients of each of `size` blocks; return the squared gains.

    The butterflies are plain sums and differences. A coefficient that spans `span` blocks so has
    `span` times the noise variance, and is divided by `span` on the way back.
    """
    kept = [noise.like(0), noise.like(0)]  # two chains of additions overlap better than one
    details, apart = {}, AREA * HALVES

    def shrink(value: Value, pilot: Value, span: int, least: Value | None = None) -> Value:
        if rule == "hard" and least is None:  # a gain of 0 or 1 takes no multiplying
            passes = noise * span < value * value
            kept.append(kept.pop(0) + where(passes, value.like(1), 0))
            return where(passes, value * (1 / span), 0)
        gain = gain_of(rule, pilot * pilot, noise * span)
        if least is not None:
            gain = maximum(gain, least)
        kept.append(kept.pop(0) + gain * gain)
        return value * (1 / span) * gain

    def forward(first: int, span: int) -> tuple[Value, Value]:
        if span == 1:
            value = group[first * apart]
            return value, group[PILOT + first * apart] if rule == "wiener" else value
        (a, pilot_a), (b, pilot_b) = forward(first, span // 2), forward(first + span // 2, span // 2)
        details[first, span] = shrink(a - b, pilot_a - pilot_b, span)
        return a + b, pilot_a + pilot_b

    def inverse(mean: Value, first: int, span: int) -> None:
        if span == 1:
            group[first * apart] = mean
        else:
            inverse(mean + details[first, span], first, span // 2)
            inverse(mean - details[first, span], first + span // 2, span // 2)

    def between_halves(value: Value) -> Value:
        if HALVES == 1:
            return value
        return value.shuffle([i ^ LANES for i in range(WIDE)]) + value * value.like([1] * LANES + [-1] * LANES)

    span = max(size, HALVES) // HALVES
    value, pilot = map(between_halves, forward(0, span))
    # A lone block in both halves is twice itself: the mean of two blocks that share their noise.
    noise = noise * (span * HALVES // size)
    inverse(between_halves(shrink(value, pilot, span * HALVES, is_mean)), 0, span)
    return kept[0] + kept[1]


def shrink_group(
    rule: str, most: int, f: Traced, work: Memory, count: Value, variance: Memory, level: Level, layers: int = 1
) -> Value:
    """Shrink a group in place, and return its weight: the less noise it keeps, the more it counts.

    Each of its `layers` has room for `most` blocks, and is transformed along the group on its own.
    """
    zero = f.power.splat(WIDE).like(0)
    left, everything = Variable(zero), Variable(zero)
    power = f.power * level.noise
    for size in cases(count, [1 << bit for bit in range(most.bit_length())]):
        for i in loop(count.like(layers * AREA), LANES):
            is_mean, at = where(i < 1, zero.like([1] + [0] * (WIDE - 1)), 0), i & (AREA - 1)
            noise, group = join([variance[at]] * HALVES), work.wide + ((i - at) * most + at * HALVES)
            left.value = left.value + noise * _shrink_across(rule, group, size, noise * power, is_mean)
            everything.value = everything.value + noise
    typical = everything.value.total() * (1 / (layers * AREA * HALVES))
    return where(f.weighted > 0, typical / maximum(left.value.total(), typical) * level.weight, 1)
