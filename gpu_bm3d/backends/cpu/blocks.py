"""Moving blocks between images and groups: plain loops that LLVM vectorises."""

import numpy as np

from .jit import compiled


@compiled
def gather(planes: np.ndarray, images: np.ndarray, corners: np.ndarray, blocks: np.ndarray) -> None:
    """Copy blocks into groups."""
    groups, channels, size, side, _ = blocks.shape
    for g in range(groups):
        for c in range(channels):
            for k in range(size):
                y, x = corners[g, k, 0], corners[g, k, 1]
                for i in range(side):
                    for j in range(side):
                        blocks[g, c, k, i, j] = planes[np.uint64(images[g]), c, np.uint64(y + i), np.uint64(x + j)]


@compiled
def aggregate(
    estimate: np.ndarray,
    weight: np.ndarray,
    images: np.ndarray,
    corners: np.ndarray,
    blocks: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add blocks to the estimate, and their weights at their corners."""
    groups, channels, size, side, _ = blocks.shape
    for g in range(groups):
        for c in range(channels):
            for k in range(size):
                image, y, x = np.uint64(images[g]), corners[g, k, 0], corners[g, k, 1]
                weight[image, c, y, x] += weights[g, c]
                for i in range(side):
                    for j in range(side):
                        estimate[image, c, np.uint64(y + i), np.uint64(x + j)] += blocks[g, c, k, i, j]


@compiled
def add_patches(total: np.ndarray, patches: np.ndarray, parts: np.ndarray) -> None:
    """Add each patch's own sums to the images' sums."""
    for p in range(len(patches)):
        image, y, x = patches[p, 0], patches[p, 5], patches[p, 6]
        for c in range(total.shape[1]):
            for i in range(min(parts.shape[2], total.shape[2] - y)):
                for j in range(min(parts.shape[3], total.shape[3] - x)):
                    total[image, c, y + i, np.uint64(x + j)] += parts[p, c, i, j]


@compiled
def average(
    estimate: np.ndarray,
    weight: np.ndarray,
    cover: np.ndarray,
    window: np.ndarray,
    top: int,
    bottom: int,
    lines: np.ndarray,
) -> None:
    """Spread the corner weights over the window, and divide some rows of `estimate` in place."""
    side, width = len(window), estimate.shape[3]
    for image in range(estimate.shape[0]):
        for c in range(estimate.shape[1]):
            for y in range(top, bottom):
                for x in range(width):
                    lines[0, np.uint64(side + x)] = 0
                    lines[1, x] = cover[image, c, y, x] if len(cover) else np.float32(0)
                for i in range(min(side, y + 1)):
                    for x in range(width):
                        lines[0, np.uint64(side + x)] += window[i] * weight[image, c, y - i, x]
                for j in range(side):
                    for x in range(width):
                        lines[1, x] += window[j] * lines[0, np.uint64(side + x - j)]
                for x in range(width):
                    estimate[image, c, y, x] /= lines[1, x]
