"""The fused route for blocks with a depth. A *unit* is 64 values: one plane of a block of 8x8x2, or a whole cube.

Few groups share a position, so unlike in `filter` each unit is transformed as it is gathered.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from ..cubes import CUBE
from ..filters import FUSED_BLOCK
from ..search import FUSED_GROUP
from .levels import level_at
from .shrink import AREA, PILOT, members, shrink_group
from .simd import HALVES, LANES, WIDE, Memory, Traced, Value, choose, join, kernel, loop, where
from .transforms import whole_block


def _pieces(cube: bool, unit: Memory, stride: Value, plane: Value) -> list[list[Memory]]:
    """Return where each row of a unit lies: in one piece, or in two of four pixels."""
    if not cube:
        return [[unit + i * stride] for i in range(FUSED_BLOCK)]
    unit = unit.by(CUBE)
    return [[unit + (z * plane + y * stride) for y in pair] for z in range(CUBE) for pair in ((0, 1), (3, 2))]


def _load(pieces: list[Memory]) -> Value:
    return pieces[0][0].shuffle(range(LANES), pieces[1][0]) if len(pieces) > 1 else pieces[0][0]


def _filter_stack(
    transform: str, rule: str, noisy: Memory, pilot: Memory, estimates: Memory, weights: Memory, shape: list[Value],
    first: list[Value], planes: Memory, corners: Memory, counts: Memory, total: Value, group: Value, variance: Memory,
    levels: Traced, f: Traced, work: Memory,
) -> None:  # fmt: skip
    """Filter groups within a box of the stack, which starts at the `first` plane, row and column."""
    (forward, inverse), cube = whole_block(transform), transform == "cube"
    depth, units, thickness = (CUBE, 1, CUBE) if cube else (2, 2, 1)  # a block's planes and units; a unit's planes
    (_, channels, height, width), most = shape, FUSED_GROUP // units
    next_plane = channels * height * width

    def place(entry: Value, channel: Value) -> Value:
        y, x = (corners.get(2 * entry + i) - first[1 + i] for i in range(2))
        return (planes.get(entry) - first[0]) * next_plane + (channel * height + y) * width + x

    def along_depth(spectra: Memory, count: Value) -> None:
        """Turn each block's two planes into their sum and difference, or back."""
        for at in loop((count + HALVES - 1) // HALVES * (units - 1) * AREA * HALVES, WIDE):
            a, b = spectra.wide[at] * 0.5**0.5, spectra.wide[most * AREA + at]
            spectra[at], spectra[most * AREA + at] = a + b * 0.5**0.5, a - b * 0.5**0.5

    for channel in loop(channels):
        for g in loop(total):
            count, entries = counts.get(g), g * group * depth
            for source in loop(total.like(1 + (rule == "wiener"))):
                pixels, spectra = choose(source > 0, pilot, noisy), work + source * PILOT
                for z in loop(total.like(units)):
                    for k, pair in members(count):
                        starts = [pixels + place(entries + each * depth + z, channel) for each in pair]
                        rows = zip(*(_pieces(cube, unit, width, next_plane) for unit in starts), strict=True)
                        for j, vector in enumerate(forward([join([_load(half) for half in row]) for row in rows])):
                            spectra[(z * most + k * HALVES) * AREA + j * WIDE] = vector
                along_depth(spectra, count)

            level = level_at(levels, channel * total + g)
            weight = shrink_group(rule, most, f, work, count, variance + channel * AREA, level, units)
            weight = where(count < HALVES, weight * (1 / HALVES), weight)  # a lone block is in both halves
            tapers = [f.window[i * LANES] * weight for i in range(FUSED_BLOCK)]
            along_depth(work, count)
            for z in loop(total.like(units)):
                for k, pair in members(count):
                    lines = inverse([work.wide[(z * most + k * HALVES) * AREA + j * WIDE] for j in range(FUSED_BLOCK)])
                    for half, each in enumerate(pair):
                        corner = place(entries + each * depth + z, channel)
                        for i in range(thickness):
                            weights.add(corner + i * next_plane, weight)
                        targets = _pieces(cube, estimates + corner, width, next_plane)
                        for row, taper, pieces in zip(lines, tapers, targets, strict=True):
                            for i, piece in enumerate(pieces):
                                lanes = range(i * piece.lanes, (i + 1) * piece.lanes)
                                piece[0] += row.halves()[half].shuffle(lanes) * taper.shuffle(lanes)


@cache
def stack_filter(transform: str, rule: str) -> Callable[..., None]:
    """Return the kernel for a 2-D transform of blocks of 8x8x2, or for "cube"."""
    return kernel(_filter_stack, transform, rule)
