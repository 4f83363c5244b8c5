"""`gather` and `aggregate` for the staged route: move blocks between images and groups, pixel by pixel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..filters import Sums
from .jit import kernel
from .patches import corner_at
from .simd import Memory, Value, loop


def gather(images: np.ndarray, image_indices: np.ndarray, corners: np.ndarray, block: int) -> np.ndarray:
    """Do `Backend.gather`."""
    groups, size, _ = corners.shape
    blocks = np.empty((groups, images.shape[1], size, block, block), np.float32)
    kernel(_gather)(images, image_indices, corners, blocks)
    return blocks


def aggregate(
    sums: Sums, image_indices: np.ndarray, corners: np.ndarray, blocks: np.ndarray, weights: np.ndarray
) -> None:
    """Do `Backend.aggregate`."""
    kernel(_aggregate)(sums.estimate, sums.weight, image_indices, corners, blocks, weights)


def _gather(images: Memory, image_indices: Memory, corners: Memory, blocks: Memory) -> None:
    for block in _each_block(images, image_indices, corners, blocks):
        for in_blocks, in_images in _each_pixel(block, images, blocks):
            blocks.put(in_blocks, images.get(in_images))


def _aggregate(
    estimate_sum: Memory, weight_sum: Memory, image_indices: Memory, corners: Memory, blocks: Memory, weights: Memory
) -> None:
    for block in _each_block(estimate_sum, image_indices, corners, blocks):
        weight_sum.add(block.in_images, weights.get(block.group_channel))
        for in_blocks, in_images in _each_pixel(block, estimate_sum, blocks):
            estimate_sum.add(in_images, blocks.get(in_blocks))


class _Block(NamedTuple):
    """The flat indices of one channel of one block."""

    group_channel: Value  # group * channels + channel
    in_blocks: Value  # of its first pixel
    in_images: Value


def _each_block(images: Memory, image_indices: Memory, corners: Memory, blocks: Memory) -> Iterator[_Block]:
    _, channels, height, width = images.shape
    groups, _, size, side, _ = blocks.shape
    for group in loop(groups):
        for channel in loop(channels):
            for k in loop(size):
                y, x = corner_at(corners, group * size + k)
                group_channel = group * channels + channel
                yield _Block(
                    group_channel=group_channel,
                    in_blocks=(group_channel * size + k) * side * side,
                    in_images=((image_indices.get(group) * channels + channel) * height + y) * width + x,
                )


def _each_pixel(block: _Block, images: Memory, blocks: Memory) -> Iterator[tuple[Value, Value]]:
    """Loop over a block's pixels, yielding the index of each in the blocks and in the images."""
    side = blocks.shape[3]
    width = images.shape[3]
    for i in loop(side):
        for j in loop(side):
            yield block.in_blocks + (i * side + j), block.in_images + (i * width + j)
