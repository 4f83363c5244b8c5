"""Moving blocks and sums between images and groups."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

from .patches import PATCH_FIELDS
from .simd import Memory, Value, along, kernel, loop, minimum, total, where


def _blocks(shape: list[Value], images: Memory, corners: Memory, groups: list[Value]) -> Iterator[tuple[Value, ...]]:
    """Loop over blocks: the index of each one's group and channel, and its start in the groups and in the images."""
    (_, channels, height, width), (count, _, size, side, _) = shape, groups
    for g in loop(count):
        for c in loop(channels):
            for k in loop(size):
                y, x = (corners.get(2 * (g * size + k) + i) for i in range(2))
                row = g * channels + c
                yield row, (row * size + k) * side * side, ((images.get(g) * channels + c) * height + y) * width + x


def _pixels(side: Value, width: Value) -> Iterator[tuple[Value, Value]]:
    for i in loop(side):
        for j in loop(side):
            yield i * side + j, i * width + j


def _gather(
    planes: Memory, shape: list[Value], images: Memory, corners: Memory, blocks: Memory, groups: list[Value]
) -> None:
    for _, start, corner in _blocks(shape, images, corners, groups):
        for value, pixel in _pixels(groups[3], shape[3]):
            blocks.put(start + value, planes.get(corner + pixel))


def _aggregate(
    estimate: Memory, weight: Memory, shape: list[Value], images: Memory, corners: Memory, blocks: Memory,
    groups: list[Value], weights: Memory,
) -> None:  # fmt: skip
    for row, start, corner in _blocks(shape, images, corners, groups):
        weight.add(corner, weights.get(row))
        for value, pixel in _pixels(groups[3], shape[3]):
            estimate.add(corner + pixel, blocks.get(start + value))


def _add_patches(total: Memory, shape: list[Value], patches: Memory, parts: Memory, sizes: list[Value]) -> None:
    """Add each patch's own sums to the images' sums."""
    (_, channels, height, width), (count, _, rows, stride) = shape, sizes
    for p in loop(count):
        image, y, x = (patches.get(p * PATCH_FIELDS + i) for i in (0, 5, 6))
        for c in loop(channels):
            for i in loop(minimum(rows, height - y)):
                target = total + (((image * channels + c) * height + y + i) * width + x)
                source = parts + ((p * channels + c) * rows + i) * stride
                for j, lanes in along(minimum(stride, width - x)):
                    target[j] = target.by(lanes)[j] + source.by(lanes)[j]


def _average(
    side: int, estimate: Memory, weight: Memory, cover: Memory, covered: Value, shape: list[Value], window: Memory,
    top: Value, bottom: Value, down: Memory,
) -> None:  # fmt: skip
    """Spread the corner weights over the window, and divide some rows of `estimate` in place.

    `down` is a row of scratch space that starts with `side` zeros.
    """
    images, channels, height, width = shape
    for plane in loop(images * channels):
        for y in loop(bottom - top):
            row = (plane * height + top + y) * width
            # A row above the first is the first again, with no weight.
            above = [weight + (row - minimum(top + y, i) * width) for i in range(side)]
            taps = [where(top + y < i, window.get(i).like(0), window.get(i)) for i in range(side)]
            for x, lanes in along(width):
                down[side + x] = total([each.by(lanes)[x] * tap for each, tap in zip(above, taps, strict=True)])
            taps = [window.get(i) for i in range(side)]
            for x, lanes in along(width):
                spread = total([down.by(lanes)[x + (side - i)] * tap for i, tap in enumerate(taps)])
                spread = where(covered > 0, spread + cover.by(lanes)[row + x], spread)
                estimate[row + x] = estimate.by(lanes)[row + x] / spread


@cache
def averager(side: int) -> Callable[..., None]:
    """Return the kernel that ends a pass, for a window of this side."""
    return kernel(_average, side)


gather, aggregate, add_patches = kernel(_gather), kernel(_aggregate), kernel(_add_patches)
