"""Collaborative filtering: the Haar transform along a group, the shrinkage, and the group's weight.

This is `methods.shrinkage.shrink_groups`, for blocks whose 2-D spectra of 64 coefficients lie in scratch space.
There a *member* is eight wide vectors, one for each column of a spectrum. Its halves are a block from each half of
the group.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..filters import FUSED_BLOCK, Filter
from ..search import FUSED_GROUP
from .butterflies import Corrections, corrections
from .levels import Level
from .simd import (
    HALVES,
    LANES,
    WIDE,
    Memory,
    Traced,
    Value,
    Variable,
    add_up,
    cases,
    choose,
    fence,
    join,
    loop,
    maximum,
    where,
)

BLOCK_VALUES = FUSED_BLOCK**2
MEMBER_VALUES = BLOCK_VALUES * HALVES
PILOT_START = FUSED_GROUP * BLOCK_VALUES + WIDE  # where the pilot's spectra follow the noisy ones
SPECTRA_VALUES = 2 * PILOT_START  # the scratch space for both
FENCED_SPAN = 4  # members that are finished before the next are begun. The compiler would load all, and spill most


class Shrinkage(NamedTuple):
    """The numbers of a `Filter`, for a kernel."""

    power: float
    weighted: int  # 1 or 0
    window: np.ndarray  # in the form that the kernel wants
    corrections: Corrections

    @classmethod
    def of(cls, shrink: Filter, transform: str, window: np.ndarray) -> Shrinkage:
        return cls(power=shrink.power, weighted=int(shrink.weighted), window=window, corrections=corrections(transform))


def gain(rule: str, square: Value, noise: Value) -> Value:
    """Return the factor for a coefficient, from its own square or, for Wiener's rule, the pilot's.

    `noise` is the square of the threshold, or Wiener's noise power.
    """
    if rule == "wiener":
        return square / (square + noise)
    if rule == "soft":
        return maximum(1 - (noise / square).sqrt(), 0)
    return where(square > noise, square.like(1), 0)


def group_weight(shrinkage: Traced[Shrinkage], typical: Value, remaining: Value, level: Level) -> Value:
    """Weigh a group by the inverse of its `remaining` noise, which counts as at least one `typical` coefficient's."""
    return where(shrinkage.weighted > 0, typical / maximum(remaining, typical) * level.weight, 1)


def shrink_group(
    rule: str,
    max_group: int,
    shrinkage: Traced[Shrinkage],
    spectra: Memory,
    count: Value,
    variance: Memory,
    level: Level,
    layers: int = 1,
) -> Value:
    """Shrink the spectra of a group of `count` blocks in place, and return the group's weight.

    Each of its `layers` has room for `max_group` blocks, and is transformed along the group on its own.
    """
    zero = shrinkage.power.splat(WIDE).like(0)
    first_lane = zero.like([1] + [0] * (WIDE - 1))
    remaining_noise = Variable(zero)
    total_noise = Variable(zero)
    power = shrinkage.power * level.noise

    for size in cases(count, [1 << bit for bit in range(max_group.bit_length())]):
        for i in loop(count.like(layers * BLOCK_VALUES), LANES):
            in_block = i & (BLOCK_VALUES - 1)
            noise = _in_each_half(variance[in_block])
            noise_correction = _in_each_half(shrinkage.corrections.noise[in_block])
            value_correction = _in_each_half(shrinkage.corrections.value[in_block])
            column = _Column(
                rule,
                vectors=spectra.wide + ((i - in_block) * max_group + in_block * HALVES),
                noise=noise * noise_correction * power,
                correction=value_correction,
            )
            # The group's mean is never shrunk, so that an offset changes nothing.
            column.filter(size, least_gain=where(i < 1, first_lane, 0))
            remaining_noise.value += noise * column.squared_gains()
            total_noise.value += noise
    typical = total_noise.value.sum() * (1 / (layers * MEMBER_VALUES))
    return group_weight(shrinkage, typical, remaining_noise.value.sum(), level)


class _Column:
    """The same eight coefficients of each block of a group, and the Haar transform along the group.

    The butterflies are plain sums and differences. A coefficient that spans `span` blocks therefore has
    `span` times the noise variance, and is divided by `span` on the way back.
    """

    def __init__(self, rule: str, vectors: Memory, noise: Value, correction: Value) -> None:
        self.rule = rule
        self.vectors = vectors  # one in each member
        self.noise = noise  # as in `gain`, for a single block
        self.correction = correction  # that the inverse of the 2-D transform needs
        self._squared_gains = [noise.like(0), noise.like(0)]  # two chains of additions overlap better than one
        self._survivors = noise.bits().like(0)  # of a hard threshold, counted as integers

    def filter(self, size: int, least_gain: Value) -> None:
        """Transform a group of `size` blocks, shrink it and invert. The sum of all blocks gets `least_gain` or more."""
        members = max(size, HALVES) // HALVES
        span = members * HALVES
        value, pilot = self._forward(0, members)
        value = _butterfly_of_halves(value)
        pilot = _butterfly_of_halves(pilot)
        # A lone block fills both halves. Their sum is twice itself, and so has twice the noise of two blocks' sum.
        self.noise *= span // size
        mean = self._shrink(value, pilot, span, least_gain) * self.correction * (1 / span)
        self._inverse(_butterfly_of_halves(mean), 0, members)

    def squared_gains(self) -> Value:
        """Return the sum of the squares of the gains, in each lane."""
        return add_up(self._squared_gains) + self._survivors.as_float()

    def _shrink(self, value: Value, pilot: Value, span: int, least_gain: Value | None = None) -> Value:
        """Shrink coefficients that span so many blocks. Without a pilot, `pilot` is the `value` again."""
        if self.rule == "hard" and least_gain is None:  # a gain of 0 or 1 takes no multiplying
            survives = self.noise * span < value.squared()
            self._survivors -= where(survives, self._survivors.like(-1), 0)  # a true comparison is already -1
            return where(survives, value, 0)
        factor = gain(self.rule, pilot.squared(), self.noise * span)
        if least_gain is not None:
            factor = maximum(factor, least_gain)
        older, newer = self._squared_gains
        self._squared_gains = [newer, older + factor.squared()]
        return value * factor

    def _forward(self, first: int, span: int) -> tuple[Value, Value]:
        """Return the sum of `span` members from the `first`, and the pilot's sum.

        Each detail is shrunk as it is found, and stored in the member where the second half of its span starts.
        """
        if span == 1:
            value = self.vectors[first * MEMBER_VALUES]
            pilot = self.vectors[PILOT_START + first * MEMBER_VALUES] if self.rule == "wiener" else value
            return value, pilot
        middle = first + span // 2
        a, pilot_a = self._forward(first, span // 2)
        b, pilot_b = self._forward(middle, span // 2)
        sums = a + b, pilot_a + pilot_b
        self.vectors[middle * MEMBER_VALUES] = self._shrink(a - b, pilot_a - pilot_b, span)
        if span == FENCED_SPAN:
            fence(self.vectors)
        return sums

    def _inverse(self, mean: Value, first: int, span: int) -> None:
        """Turn the `mean` of `span` members from the `first`, and their stored details, back into those members."""
        if span == 1:
            self.vectors[first * MEMBER_VALUES] = mean
            return
        middle = first + span // 2
        scale = self.correction * (1 / span)
        detail = self.vectors[middle * MEMBER_VALUES]
        first_mean = detail.times_plus(scale, mean)
        second_mean = detail.times_plus(-scale, mean)
        self._inverse(first_mean, first, span // 2)
        self._inverse(second_mean, middle, span // 2)


def _in_each_half(vector: Value) -> Value:
    return join([vector] * HALVES)


def _butterfly_of_halves(vector: Value) -> Value:
    """Replace the halves of a wide vector by their sum and their difference: the last step of Haar's transform."""
    if HALVES == 1:
        return vector
    swapped = vector.shuffle([lane ^ LANES for lane in range(WIDE)])
    return swapped + vector * vector.like([1] * LANES + [-1] * LANES)


# For the kernels that gather the spectra, and aggregate them afterwards.


def member_count(count: Value) -> Value:
    """Return how many members hold a group of `count` blocks."""
    return (count + HALVES - 1) // HALVES


def each_member(count: Value) -> Iterator[tuple[Value, list[Value]]]:
    """Loop over a group of `count` blocks, yielding the index of each member and of the blocks in its halves."""
    for member in loop(member_count(count)):
        yield member, [member + count // HALVES * half for half in range(HALVES)]


def weight_of_half(count: Value, weight: Value) -> Value:
    """Return the weight with which each half of a member is aggregated. A lone block is in both."""
    return where(count < HALVES, weight * (1 / HALVES), weight)


def each_input(rule: str, noisy: Memory, pilot: Memory) -> Iterator[tuple[Value, Memory]]:
    """Loop over the noisy images and, for Wiener's rule, the pilot. Yield 0 or 1 with each.

    The loop is one of run time, so that its body is compiled only once.
    """
    inputs = 2 if rule == "wiener" else 1
    for is_pilot in loop(noisy.shape[0].like(inputs)):
        yield is_pilot, choose(is_pilot > 0, pilot, noisy)
