"""The fused route for the 3-D DFT, in groups of any size.

A vector is one row of a block's spectrum: its real parts in the first eight lanes, and its imaginary
parts in the rest. The DFT down the rows and the one along the group then both run across vectors.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from .levels import Level, level_at
from .patches import PATCH_FIELDS
from .scratch import aligned
from .shrink import gain_of
from .simd import HALVES, LANES, Memory, Traced, Value, Variable, choose, kernel, loop, maximum, minimum, when, where

ROW = 2 * LANES
LARGEST_BLOCK = ROW - 1
TOGETHER, LINES = (4, 3) if HALVES > 1 else (3, 1)  # frequencies and lines whose sums fill the registers


class Tables(NamedTuple):
    """The transforms' constants, which threads can share."""

    to_spectrum: np.ndarray  # a vector for each pixel of a row
    to_pixels: np.ndarray  # a vector for each lane of a row's spectrum, with the window along the row
    multiplicity: np.ndarray  # how many coefficients of the full spectrum each lane stands for
    turns: np.ndarray  # for each length in turn: cosines and sines, by sample and frequency
    starts: np.ndarray  # of each length's turns

    @classmethod
    def of(cls, window: np.ndarray, most: int) -> Tables:
        """Make them for a block's window, and for lengths up to `most`."""
        block, half = len(window), len(window) // 2 + 1
        waves, multiplicity = np.zeros((ROW, 2, LANES)), np.zeros((2, LANES))
        spectra = np.fft.rfft(np.eye(block), norm="ortho")
        waves[:block, :, :half] = np.stack([spectra.real, spectra.imag], axis=1)
        multiplicity[:, :half] = np.where(2 * np.arange(half) % block, 2, 1)
        back = (waves * multiplicity).reshape(ROW, ROW).T * np.pad(window, (0, ROW - block))
        turns = [_turns(length) for length in range(1, max(most, block) + 1)]
        starts = np.cumsum([0, 0, *map(len, turns)])
        tables = (each.astype(np.float32).ravel() for each in (waves, back, multiplicity, np.concatenate(turns)))
        return cls._make([*tables, starts])


@cache
def _turns(length: int) -> np.ndarray:
    samples, frequencies = np.arange(length // 2 + 1), np.arange(-(-(length // 2 + 1) // TOGETHER) * TOGETHER)
    angles = 2 * np.pi * np.outer(samples, frequencies) / length
    once = np.where(2 * samples % length, 1, 0.5)[:, None]  # a sample that is its own mirror is folded onto itself
    return np.stack([np.cos(angles) * once, np.sin(angles)], axis=2).ravel() / length**0.5


def room(block: int, most: int) -> tuple[np.ndarray, ...]:
    """Allocate one thread's noisy group, pilot's group and folded line."""
    return aligned(most * block * ROW), aligned(most * block * ROW), aligned(LINES * (max(most, block) + 2) * ROW)


def _rows(memory: Memory) -> Memory:
    return Memory(memory.builder, memory.pointer, ROW)


def _swapped(value: Value) -> Value:
    return value.shuffle([i ^ LANES for i in range(ROW)])


def _across(t: Traced, lines: list[tuple[Memory, Memory]], apart: Value, length: Value, sign: Value) -> None:
    """Transform lines of `length` vectors in place, each with space to fold it in.

    Sums and differences of mirrored samples halve the work, and the lines share their loads of the turns.
    """
    half, turns = length // 2 + 1, t.turns + t.starts.get(length)
    for j in loop(half):
        for line, folded in lines:
            a, b = line[j * apart], line[where(j > 0, length - j, 0) * apart]
            folded[2 * j * ROW], folded[(2 * j + 1) * ROW] = a + b, a - b
    times_i = sign.splat(ROW).like([1] * LANES + [-1] * LANES) * sign
    for first in loop(half, TOGETHER):
        sums = [[Variable(times_i.like(0)) for _ in range(2 * TOGETHER)] for _ in lines]
        for j in loop(half):
            row = turns + 2 * (j * ((half + TOGETHER - 1) // TOGETHER * TOGETHER) + first)
            for i in range(2 * TOGETHER):
                for (_, folded), own in zip(lines, sums, strict=True):
                    own[i].value = own[i].value + folded[(2 * j + i % 2) * ROW] * row.get(i)
        for i in range(TOGETHER):
            with when((k := first + i) < half):
                for (line, _), own in zip(lines, sums, strict=True):
                    even, odd = own[2 * i].value, _swapped(own[2 * i + 1].value) * times_i
                    line[where(k > 0, length - k, 0) * apart], line[k * apart] = even - odd, even + odd


def _down_and_along(t: Traced, group: Memory, block: int, count: Value, sign: Value, folded: Memory) -> None:
    for axis in loop(count.like(2)):
        down, side = axis < 1, count.like(block)
        total, length = where(down, count, side), where(down, side, count)
        step, apart = where(down, side, 1) * ROW, where(down, count.like(1), side) * ROW
        for first in loop(total, LINES):  # the last may be done twice over, side by side
            lines = [
                (group + minimum(first + i, total - 1) * step, folded + i * (length + 2) * ROW) for i in range(LINES)
            ]
            _across(t, lines, apart, length, sign)


def _shrink(
    rule: str, t: Traced, f: Traced, block: int, groups: list[Memory], count: Value, variance: Memory, level: Level
) -> Value:
    """Shrink the noisy group in place, and return its weight."""
    multiplicity = _rows(t.multiplicity)[0]
    left = Variable(multiplicity.like(0))
    power = f.power * level.noise
    for k in loop(count):
        for i in loop(count.like(block)):
            at, noise = (k * block + i) * ROW, variance[i * ROW]
            guess = groups[rule == "wiener"][at]
            gain = gain_of(rule, guess * guess + _swapped(guess * guess), noise * power)
            gain = maximum(gain, where(at < 1, gain.like([1] + [0] * (ROW - 1)), 0))
            groups[0][at] *= gain
            left.value = left.value + gain * gain * noise
    typical = variance.get(block * ROW)
    remaining = (left.value * multiplicity * multiplicity.like([1] * LANES + [0] * LANES)).total()
    return where(f.weighted > 0, typical / maximum(remaining, typical) * level.weight, 1)


def _filter_patches(
    rule: str, block: int, noisy: Memory, pilot: Memory, shape: list[Value], grid: list[Value], corners: Memory,
    counts: Memory, group: Value, levels: Traced, variance: Memory, f: Traced, t: Traced, part_shape: list[Value],
    space: list[Memory], patches: Memory, total: Value, estimates: Memory, weights: Memory,
) -> None:  # fmt: skip
    (_, channels, height, width), (rows, stride), (*groups, folded) = shape, part_shape, map(_rows, space)
    forwards, lanes = f.power.like(1), [i + half for half in (0, LANES) for i in range(block // 2 + 1)]
    for p in loop(total):
        image, top, bottom, left, right, y, x = (patches.get(p * PATCH_FIELDS + i) for i in range(PATCH_FIELDS))
        for n in loop(channels * (bottom - top) * (right - left)):
            row = n // (right - left)
            channel = row // (bottom - top)
            on_grid = (top + row - channel * (bottom - top)) * grid[1] + left + n - row * (right - left)
            reference = image * grid[0] * grid[1] + on_grid
            plane, count, found = image * channels + channel, counts.get(reference), corners + 2 * reference * group
            with when(count > 0):
                for source in loop(total.like(1 + (rule == "wiener"))):
                    pixels, spectra = choose(source > 0, pilot, noisy), _rows(choose(source > 0, *groups[::-1]))
                    waves = [_rows(t.to_spectrum)[j * ROW] for j in range(block)]
                    for k in loop(count):
                        for i in loop(total.like(block)):
                            line = pixels + ((plane * height + found.get(2 * k) + i) * width + found.get(2 * k + 1))
                            terms = [wave * line.get(j) for j, wave in enumerate(waves)]
                            spectra[(k * block + i) * ROW] = sum(terms[1:], terms[0])
                    _down_and_along(t, spectra, block, count, forwards, folded)
                level = level_at(levels, plane * grid[0] * grid[1] + on_grid)
                weight = _shrink(rule, t, f, block, groups, count, _rows(variance + plane * (block + 1) * ROW), level)
                _down_and_along(t, groups[0], block, count, 0 - forwards, folded)
                back = {j: _rows(t.to_pixels)[j * ROW] for j in lanes}
                for k in loop(count):
                    corner = (
                        ((p * channels + channel) * rows + found.get(2 * k) - y) * stride + found.get(2 * k + 1) - x
                    )
                    weights.add(corner, weight)
                    for i in loop(total.like(block)):
                        terms = [back[j] * groups[0].get((k * block + i) * ROW + j) for j in lanes]
                        _rows(estimates)[corner + i * stride] += sum(terms[1:], terms[0]) * (weight * f.window.get(i))


def noise_rows(variance: np.ndarray, block: int) -> np.ndarray:
    """Lay each plane's variances out as the kernel's vectors, and end them with their mean."""
    table = np.ones((*variance.shape[:2], block + 1, 2, LANES), np.float32)
    table[:, :, :block, :, : block // 2 + 1] = variance.reshape(*variance.shape[:2], block, 1, -1)
    table[:, :, block, 0, 0] = variance.mean(axis=2)
    return table


@cache
def fourier_filter(rule: str, block: int) -> Callable[..., None]:
    """Return the kernel that filters patches of references into sums whose rows have a vector to spare."""
    return kernel(_filter_patches, rule, block)
