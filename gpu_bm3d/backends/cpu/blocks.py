"""Moving blocks between images and groups: plain loops that LLVM vectorises."""

import numpy as np

from .jit import compiled, helper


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


@helper
def _add_scaled(total: np.ndarray, line: np.ndarray, scale: np.float32, count: int) -> None:
    for x in range(count):
        total[x] += scale * line[x]


@compiled
def add_patches(total: np.ndarray, patches: np.ndarray, parts: np.ndarray) -> None:
    """Add each patch's own sums to the images' sums."""
    for p in range(len(patches)):
        image, y, x = patches[p, 0], patches[p, 5], patches[p, 6]
        width = min(parts.shape[3], total.shape[3] - x)
        for c in range(total.shape[1]):
            for i in range(min(parts.shape[2], total.shape[2] - y)):
                _add_scaled(total[image, c, y + i, x:], parts[p, c, i], np.float32(1), width)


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
    down, across = lines[0], lines[1]  # `down` starts with `side` zeros
    for image in range(estimate.shape[0]):
        for c in range(estimate.shape[1]):
            for y in range(top, bottom):
                down[:] = 0
                across[:] = 0
                if len(cover):
                    _add_scaled(across, cover[image, c, y], np.float32(1), width)
                for i in range(min(side, y + 1)):
                    _add_scaled(down[side:], weight[image, c, y - i], window[i], width)
                for j in range(side):
                    _add_scaled(across, down[side - j :], window[j], width)
                row = estimate[image, c, y]
                for x in range(width):
                    row[x] /= across[x]
