"""Shrink a group of 2-D or 3-D spectra of 64 coefficients in the Haar domain along the group."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..filters import FUSED_BLOCK, Filter
from ..search import FUSED_GROUP
from .butterflies import Corrections, corrections
from .levels import Level
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, Variable, cases, fence, join, loop, maximum, total, where

AREA = FUSED_BLOCK**2
APART = AREA * HALVES  # from one vector of a column to the next
RUN = 4  # vectors that are finished before the next are begun. The compiler would load all, and spill most
PILOT = FUSED_GROUP * AREA + WIDE  # where the pilot's group starts in the work space


class Shrinkage(NamedTuple):
    """The numbers of a `Filter`."""

    power: float
    weighted: int
    window: np.ndarray
    corrections: Corrections

    @classmethod
    def of(cls, shrink: Filter, transform: str, window: np.ndarray) -> Shrinkage:
        """Gather them, for a transform and a window as the kernel has them."""
        return cls(power=shrink.power, weighted=int(shrink.weighted), window=window, corrections=corrections(transform))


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


class _Column:
    """Eight coefficients of each block of a group, and the Haar transform across the blocks.

    The butterflies are plain sums and differences. A coefficient that spans `span` blocks so has
    `span` times the noise variance, and is divided by `span` on the way back.
    """

    def __init__(self, rule: str, group: Memory, noise: Value, factor: Value) -> None:
        self.rule = rule
        self.group = group
        self.noise = noise
        self.factor = factor  # that the inverse of the 2-D transform needs
        self._squared_gains = [noise.like(0), noise.like(0)]  # two chains of additions overlap better than one
        self._passed = noise.bits().like(0)

    @property
    def kept(self) -> Value:
        """The sum of the squares of the gains so far."""
        return total(self._squared_gains) + self._passed.as_float()

    def shrink(self, value: Value, pilot: Value, span: int, least: Value | None = None) -> Value:
        """Apply a gain, which is at `least` so much."""
        if self.rule == "hard" and least is None:  # a gain of 0 or 1 takes no multiplying
            passes = self.noise * span < value * value
            self._passed = self._passed - where(passes, self._passed.like(-1), 0)
            return where(passes, value, 0)
        gain = gain_of(self.rule, pilot * pilot, self.noise * span)
        if least is not None:
            gain = maximum(gain, least)
        self._squared_gains.append(self._squared_gains.pop(0) + gain * gain)
        return value * gain

    def forward(self, first: int, span: int) -> tuple[Value, Value]:
        """Shrink the details of some vectors, each into the place where its second half starts.

        Then return their sum and the pilot's.
        """
        if span == 1:
            value = self.group[first * APART]
            return value, self.group[PILOT + first * APART] if self.rule == "wiener" else value
        middle = first + span // 2
        a, pilot_a = self.forward(first, span // 2)
        b, pilot_b = self.forward(middle, span // 2)
        sums = a + b, pilot_a + pilot_b
        self.group[middle * APART] = self.shrink(a - b, pilot_a - pilot_b, span)
        if span == RUN:
            fence(self.group)
        return sums

    def inverse(self, mean: Value, first: int, span: int) -> None:
        """Turn the mean of some vectors, and their details, back into those vectors."""
        if span == 1:
            self.group[first * APART] = mean
            return
        middle, factor = first + span // 2, self.factor * (1 / span)
        detail = self.group[middle * APART]
        low, high = detail.times_plus(factor, mean), detail.times_plus(0 - factor, mean)
        self.inverse(low, first, span // 2)
        self.inverse(high, middle, span // 2)


def _between_halves(value: Value) -> Value:
    if HALVES == 1:
        return value
    return value.shuffle([i ^ LANES for i in range(WIDE)]) + value * value.like([1] * LANES + [-1] * LANES)


def _shrink_column(column: _Column, size: int, is_mean: Value) -> None:
    """Take a group of `size` blocks there and back."""
    span = max(size, HALVES) // HALVES
    value, pilot = map(_between_halves, column.forward(0, span))
    # A lone block in both halves is twice itself: the mean of two blocks that share their noise.
    column.noise = column.noise * (span * HALVES // size)
    mean = column.shrink(value, pilot, span * HALVES, is_mean) * column.factor * (1 / (span * HALVES))
    column.inverse(_between_halves(mean), 0, span)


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
            at = i & (AREA - 1)
            tables = variance, f.corrections.noise, f.corrections.value
            noise, lengthened, factor = (join([each[at]] * HALVES) for each in tables)
            column = _Column(rule, work.wide + ((i - at) * most + at * HALVES), noise * lengthened * power, factor)
            _shrink_column(column, size, is_mean=where(i < 1, zero.like([1] + [0] * (WIDE - 1)), 0))
            left.value = left.value + noise * column.kept
            everything.value = everything.value + noise
    typical = everything.value.total() * (1 / (layers * AREA * HALVES))
    return where(f.weighted > 0, typical / maximum(left.value.total(), typical) * level.weight, 1)
