"""Moving blocks between images and groups: plain loops that LLVM vectorises."""

from __future__ import annotations

from collections.abc import Iterator

from .patches import PATCH_FIELDS
from .simd import LANES, Memory, Value, Variable, kernel, loop, minimum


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
                for j in loop(minimum(stride, width - x)):
                    target.add(j, source.get(j))


def _average(
    estimate: Memory, weight: Memory, cover: Memory, covered: Value, shape: list[Value], window: Memory, side: Value,
    top: Value, bottom: Value, down: Memory, across: Memory,
) -> None:  # fmt: skip
    """Spread the corner weights over the window, and divide some rows of `estimate` in place.

    `down` and `across` are rows of scratch space. The first starts with `side` zeros.
    """
    images, channels, height, width = shape
    for plane in loop(images * channels):
        for y in loop(bottom - top):
            row = (plane * height + top + y) * width
            for x in loop(width, LANES):
                down[side + x] = down[x].like(0)
            for i in loop(minimum(side, top + y + 1)):
                share = window.get(i)
                for x in loop(width):
                    down.add(side + x, weight.get(row - i * width + x) * share)
            for x in loop(width, LANES):
                total = Variable(down[x].like(0))
                for j in loop(side):
                    total.value = total.value + down[side - j + x] * window.get(j)
                across[x] = total.value
            for x in loop(width * covered):
                across.add(x, cover.get(row + x))
            for x in loop(width):
                estimate.put(row + x, estimate.get(row + x) / across.get(x))


gather, aggregate, add_patches, average = kernel(_gather), kernel(_aggregate), kernel(_add_patches), kernel(_average)
