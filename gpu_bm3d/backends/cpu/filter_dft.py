"""The fused route for the 3-D DFT, in groups of any size: gather, transform, shrink, invert and aggregate.

A vector of sixteen lanes is one row of a block's half spectrum: its real parts in the first eight lanes, and its
imaginary parts in the rest. The DFT down the block and the one along the group then both run across vectors.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ..device import Device
from ..filters import Filter, Sums
from ..search import Search
from .jit import kernel
from .levels import Level
from .patches import (
    GridGroups,
    PatchSums,
    corner_at,
    cut_grid,
    each_patch,
    each_reference,
    group_at,
    group_level,
    reached_size,
    sum_patches,
)
from .scratch import aligned, per_thread
from .shrink import Shrinkage, each_input, gain, group_weight
from .simd import (
    HAS_AVX512,
    LANES,
    Memory,
    Traced,
    Value,
    Variable,
    add_up,
    choose,
    loop,
    maximum,
    minimum,
    round_up,
    when,
    where,
)

ROW = 2 * LANES  # values in a row of a spectrum
MAX_DFT_BLOCK = ROW - 1  # the largest whose half spectrum has eight frequencies in a row

# A *line* is the vectors that one 1-D DFT runs across. The sums of so many frequencies, of so many lines, fill the
# registers.
FREQUENCIES_AT_ONCE = 4 if HAS_AVX512 else 3
LINES_AT_ONCE = 3 if HAS_AVX512 else 1


def filter_dft(
    device: Device,
    sums: Sums,
    noisy: np.ndarray,
    pilot: np.ndarray,
    groups: GridGroups,
    variance: np.ndarray,
    search: Search,
    shrink: Filter,
    origin: tuple[int, int],
) -> None:
    """Do `Backend.filter`, for the DFT."""
    cut = cut_grid(len(noisy), (groups.rows, groups.columns), search, origin)
    height, width = reached_size(cut, search, *noisy.shape[2:])
    filter_patches = kernel(_filter_patches, shrink.rule, shrink.block)
    variance = _variance_rows(variance, shrink.block)
    shrinkage = Shrinkage.of(shrink, shrink.transform, shrink.window)
    tables = DftTables.of(shrink.window, search.group)
    scratch = per_thread(lambda: DftScratch.allocate(shrink.block, search.group))

    def filter_task(own: PatchSums) -> None:
        filter_patches(noisy, pilot, groups, variance, shrinkage, tables, scratch(), own)

    sum_patches(device, sums, cut, (height, width + ROW), filter_task)  # a block's row is added as a whole vector


def _variance_rows(variance: np.ndarray, block: int) -> np.ndarray:
    """Lay out each channel's variances as the rows of a spectrum, and then one more row that starts with their mean."""
    images, channels, _ = variance.shape
    table = np.ones((images, channels, block + 1, 2, LANES), np.float32)
    table[:, :, :block, :, : block // 2 + 1] = variance.reshape(images, channels, block, 1, -1)
    table[:, :, block, 0, 0] = variance.mean(axis=2)
    return table


class DftTables(NamedTuple):
    """The transforms' constants. Threads share them."""

    to_spectrum: np.ndarray  # for each pixel of a row, the vector that it adds to the row's spectrum
    to_pixels: np.ndarray  # for each lane of a row's spectrum, the vector that it adds to the row, under the window
    multiplicity: np.ndarray  # how many coefficients of the full spectrum each lane stands for
    twiddles: np.ndarray  # those of `_twiddles`, for each length in turn
    twiddle_starts: np.ndarray  # by length

    @classmethod
    def of(cls, window: np.ndarray, max_group: int) -> DftTables:
        block = len(window)
        frequencies = block // 2 + 1
        spectra = np.fft.rfft(np.eye(block), norm="ortho")
        to_spectrum = np.zeros((ROW, 2, LANES))
        to_spectrum[:block, 0, :frequencies] = spectra.real
        to_spectrum[:block, 1, :frequencies] = spectra.imag
        multiplicity = np.zeros((2, LANES))
        multiplicity[:, :frequencies] = np.where(_is_own_mirror(block), 1, 2)
        to_pixels = (to_spectrum * multiplicity).reshape(ROW, ROW).T * np.pad(window, (0, ROW - block))
        twiddles = [_twiddles(length) for length in range(1, max(max_group, block) + 1)]
        return cls(
            to_spectrum=to_spectrum.astype(np.float32).ravel(),
            to_pixels=to_pixels.astype(np.float32).ravel(),
            multiplicity=multiplicity.astype(np.float32).ravel(),
            twiddles=np.concatenate(twiddles).astype(np.float32),
            twiddle_starts=np.cumsum([0, 0, *map(len, twiddles)]),
        )


def _is_own_mirror(length: int) -> np.ndarray:
    """Return, for each index up to half the `length`, whether it equals its negative: 0, and any exact half."""
    return 2 * np.arange(length // 2 + 1) % length == 0


@cache
def _twiddles(length: int) -> np.ndarray:
    """Return the cosines and sines of an orthonormal DFT, flattened from ``(samples, frequencies, 2)``.

    Both go only half way, since mirrored samples are paired. The frequencies are padded to `FREQUENCIES_AT_ONCE`.
    """
    half = length // 2 + 1
    angles = 2 * np.pi * np.outer(np.arange(half), np.arange(round_up(half, FREQUENCIES_AT_ONCE))) / length
    share = np.where(_is_own_mirror(length), 0.5, 1)[:, None]  # such a sample is paired with itself
    return np.stack([np.cos(angles) * share, np.sin(angles)], axis=2).ravel() / length**0.5


class DftScratch(NamedTuple):
    """The space in which one thread filters a group."""

    noisy: np.ndarray  # (blocks, rows, ROW)
    pilot: np.ndarray
    pairs: np.ndarray  # for each line that is being transformed, the sum and the difference of its mirrored samples

    @classmethod
    def allocate(cls, block: int, max_group: int) -> DftScratch:
        return cls(
            noisy=aligned(max_group * block * ROW),
            pilot=aligned(max_group * block * ROW),
            pairs=aligned(LINES_AT_ONCE * (max(max_group, block) + 2) * ROW),
        )


# The rest runs in the kernel.


def _filter_patches(
    rule: str,
    block: int,
    noisy: Memory,
    pilot: Memory,
    groups: Traced[GridGroups],
    variance: Memory,
    shrinkage: Traced[Shrinkage],
    tables: Traced[DftTables],
    scratch: Traced[DftScratch],
    sums: Traced[PatchSums],
) -> None:
    """Filter every group of some patches into the patches' own sums."""
    _, channels, height, width = noisy.shape
    _, _, max_rows, stride = sums.estimate.shape
    forwards = shrinkage.power.like(1)
    for index, patch in each_patch(sums.patches):
        for channel in loop(channels):
            image_channel = patch.image * channels + channel
            # The index that the image's first pixel would have in the patch's sums.
            sums_origin = ((index * channels + channel) * max_rows - patch.y) * stride - patch.x
            for on_grid in each_reference(patch, groups.columns):
                count, corners = group_at(groups, patch.image, on_grid)
                with when(count > 0):
                    for is_pilot, images in each_input(rule, noisy, pilot):
                        spectra = choose(is_pilot > 0, scratch.pilot, scratch.noisy).by(ROW)
                        image = images + image_channel * height * width
                        _gather_and_transform_rows(block, tables, image, width, corners, count, spectra)
                        _transform_down_and_along(block, tables, spectra, count, forwards, scratch.pairs)

                    level = group_level(groups, image_channel, on_grid)
                    own_variance = variance.by(ROW) + image_channel * (block + 1) * ROW
                    weight = _shrink(rule, block, tables, shrinkage, scratch, count, own_variance, level)

                    spectra = scratch.noisy.by(ROW)
                    _transform_down_and_along(block, tables, spectra, count, -forwards, scratch.pairs)
                    _invert_rows_and_aggregate(
                        block, tables, spectra, corners, count, shrinkage.window, weight, sums, sums_origin
                    )


def _gather_and_transform_rows(
    block: int, tables: Traced[DftTables], image: Memory, width: Value, corners: Memory, count: Value, spectra: Memory
) -> None:
    """Put the DFT of each row of each of a group's blocks in `spectra`."""
    basis = [tables.to_spectrum.by(ROW)[j * ROW] for j in range(block)]
    for k in loop(count):
        for i in loop(count.like(block)):
            y, x = corner_at(corners, k)
            row = image + ((y + i) * width + x)
            spectra[(k * block + i) * ROW] = add_up([vector * row.get(j) for j, vector in enumerate(basis)])


def _invert_rows_and_aggregate(
    block: int,
    tables: Traced[DftTables],
    spectra: Memory,
    corners: Memory,
    count: Value,
    window: Memory,
    weight: Value,
    sums: Traced[PatchSums],
    sums_origin: Value,
) -> None:
    """Invert each row of each block, and add it to the patch's sums, times the window and the group's weight."""
    stride = sums.estimate.shape[3]
    frequencies = range(block // 2 + 1)
    lanes_in_use = [*frequencies, *(LANES + frequency for frequency in frequencies)]
    basis = {lane: tables.to_pixels.by(ROW)[lane * ROW] for lane in lanes_in_use}
    for k in loop(count):
        y, x = corner_at(corners, k)
        corner = sums_origin + y * stride + x
        sums.weight.add(corner, weight)
        for i in loop(count.like(block)):
            terms = [vector * spectra.get((k * block + i) * ROW + lane) for lane, vector in basis.items()]
            sums.estimate.by(ROW)[corner + i * stride] += add_up(terms) * (weight * window.get(i))


def _shrink(
    rule: str,
    block: int,
    tables: Traced[DftTables],
    shrinkage: Traced[Shrinkage],
    scratch: Traced[DftScratch],
    count: Value,
    variance: Memory,
    level: Level,
) -> Value:
    """Shrink the noisy group's spectrum in place, and return the group's weight."""
    noisy = scratch.noisy.by(ROW)
    pilot = scratch.pilot.by(ROW) if rule == "wiener" else noisy
    multiplicity = tables.multiplicity.by(ROW)[0]
    first_lane = multiplicity.like([1] + [0] * (ROW - 1))
    real_lanes = multiplicity.like([1] * LANES + [0] * LANES)
    remaining_noise = Variable(multiplicity.like(0))
    power = shrinkage.power * level.noise
    for k in loop(count):
        for i in loop(count.like(block)):
            row = (k * block + i) * ROW
            noise = variance[i * ROW]
            guess = pilot[row]
            squared_magnitude = guess.squared() + _swap_parts(guess.squared())
            factor = gain(rule, squared_magnitude, noise * power)
            factor = maximum(factor, where(row < 1, first_lane, 0))  # the group's mean is never shrunk
            noisy[row] *= factor
            remaining_noise.value += factor.squared() * noise
    typical = variance.get(block * ROW)
    return group_weight(shrinkage, typical, (remaining_noise.value * multiplicity * real_lanes).sum(), level)


def _swap_parts(row: Value) -> Value:
    """Exchange the real and the imaginary parts."""
    return row.shuffle([lane ^ LANES for lane in range(ROW)])


class _Line(NamedTuple):
    """The vectors that one DFT runs across, and the scratch space for their mirrored pairs."""

    vectors: Memory
    pairs: Memory


def _transform_down_and_along(
    block: int, tables: Traced[DftTables], spectra: Memory, count: Value, sign: Value, pairs: Memory
) -> None:
    """Take the DFT down each block, and then along the group, in place. A `sign` of -1 gives the inverse."""
    side = count.like(block)
    for axis in loop(count.like(2)):
        is_down = axis < 1
        line_count = where(is_down, count, side)
        length = where(is_down, side, count)
        line_stride = where(is_down, side, 1) * ROW
        sample_stride = where(is_down, count.like(1), side) * ROW
        for first in loop(line_count, LINES_AT_ONCE):
            lines = []
            for i in range(LINES_AT_ONCE):
                line = minimum(first + i, line_count - 1)  # the last may be done more than once, side by side
                lines.append(_Line(vectors=spectra + line * line_stride, pairs=pairs.by(ROW) + i * (length + 2) * ROW))
            _transform_lines(tables, lines, sample_stride, length, sign)


def _transform_lines(tables: Traced[DftTables], lines: list[_Line], stride: Value, length: Value, sign: Value) -> None:
    """Take the DFT of some lines of `length` vectors, in place. The lines share their loads of the twiddles.

    Sums of mirrored samples meet only cosines, and their differences only sines, which halves the work.
    """
    half = length // 2 + 1
    padded_half = (half + FREQUENCIES_AT_ONCE - 1) // FREQUENCIES_AT_ONCE * FREQUENCIES_AT_ONCE
    twiddles = tables.twiddles + tables.twiddle_starts.get(length)

    def mirror(index: Value) -> Value:
        return where(index > 0, length - index, 0)

    for sample in loop(half):
        for line in lines:
            a = line.vectors[sample * stride]
            b = line.vectors[mirror(sample) * stride]
            line.pairs[2 * sample * ROW] = a + b
            line.pairs[(2 * sample + 1) * ROW] = a - b

    times_minus_i = sign.splat(ROW).like([1] * LANES + [-1] * LANES) * sign  # once the parts are swapped
    for first in loop(half, FREQUENCIES_AT_ONCE):
        # Each line has a sum with the cosines and one with the sines, for each frequency in turn.
        sums = [[Variable(times_minus_i.like(0)) for _ in range(2 * FREQUENCIES_AT_ONCE)] for _ in lines]
        for sample in loop(half):
            own_twiddles = twiddles + 2 * (sample * padded_half + first)
            for i in range(2 * FREQUENCIES_AT_ONCE):
                for line, line_sums in zip(lines, sums, strict=True):
                    line_sums[i].value += line.pairs[(2 * sample + i % 2) * ROW] * own_twiddles.get(i)
        for i in range(FREQUENCIES_AT_ONCE):
            frequency = first + i
            with when(frequency < half):
                for line, line_sums in zip(lines, sums, strict=True):
                    even = line_sums[2 * i].value
                    odd = _swap_parts(line_sums[2 * i + 1].value) * times_minus_i
                    line.vectors[mirror(frequency) * stride] = even - odd
                    line.vectors[frequency * stride] = even + odd
