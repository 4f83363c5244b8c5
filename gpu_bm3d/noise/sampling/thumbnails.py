"""A thumbnail is some evenly spread cells of 2x2 pixels. This is what it shows of its image."""

from functools import lru_cache

import numpy as np

from ...common.arrays import Array, is_lazy, to_host

CELLS = 16  # of 2x2 pixels, along a side of a thumbnail
MEDIAN_OF_NOISE = 0.6745  # of its size, in sigmas
FEW_COUNTS = 8
LEAST_SIGNAL = 0.02  # counts a pixel; with less, an image is blank


def _pairs(side: int, count: int) -> np.ndarray:
    """Return evenly spread pairs of neighbouring places."""
    count = max(1, min(count, side // 2))
    starts = (2 * np.arange(count) + 1) * (side // 2) // (2 * count) * 2
    return np.minimum(starts[:, None] + np.arange(2), side - 1).ravel()


@lru_cache(maxsize=64)
def _places(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    rows = _pairs(height, max(CELLS, 2 * CELLS**2 // width))
    return rows, _pairs(width, 2 * CELLS**2 // len(rows))


def thumbnail(stack: Array) -> Array:
    """Return evenly spread cells of 2x2 pixels of ``(images, channels, height, width)``, side by side."""
    rows, columns = _places(*stack.shape[2:])
    return stack[:, :, rows][:, :, :, columns] if is_lazy(stack) else stack[:, :, rows[:, None], columns]


def finite_values(thumbnails: Array) -> np.ndarray:
    """Return float64 thumbnails on the host, with a typical value in place of each missing one."""
    values = np.ascontiguousarray(to_host(thumbnails), np.float64)
    finite = np.isfinite(values)
    if finite.all():
        return values
    ranked = np.sort(flat(np.where(finite, values, np.inf)))
    middle = np.take_along_axis(ranked, flat(finite).sum(axis=2, keepdims=True) // 2, axis=2)[..., None]
    return np.where(finite, values, np.where(np.isfinite(middle), middle, 0))


def flat(values: np.ndarray) -> np.ndarray:
    """Return ``(images, channels, values)``."""
    return values.reshape(*values.shape[:2], -1)


def median(values: np.ndarray) -> np.ndarray:
    """Return a middle value of each channel."""
    return np.sort(flat(values))[:, :, flat(values).shape[2] // 2]


def varying_share(thumbnails: np.ndarray) -> np.ndarray:
    """Return the share of each thumbnail's pixels that differ from their neighbour. Missing ones do not."""
    left, right = thumbnails[..., ::2], thumbnails[..., 1::2]
    return ((left < right) | (left > right)).any(axis=1).mean(axis=(1, 2))


def typical_step(values: np.ndarray) -> np.ndarray:
    """Return the median difference between neighbours that differ, in each image; or infinity if none do."""
    steps = np.abs(values[..., ::2] - values[..., 1::2]).reshape(len(values), -1)
    middle = np.count_nonzero(steps, axis=1, keepdims=True) // 2
    return np.take_along_axis(np.sort(np.where(steps, steps, np.inf)), middle, axis=1)[:, 0]


def finest_step(values: np.ndarray) -> np.ndarray:
    """Return the least difference between neighbours that differ, in each image; or 0 if none do."""
    steps = np.abs(values[..., ::2] - values[..., 1::2]).reshape(len(values), -1)
    return np.where(steps.any(axis=1), np.where(steps, steps, np.inf).min(axis=1), 0)


def detail(values: np.ndarray, diagonal: bool = True) -> np.ndarray:
    """Return the sigma of white noise that would give the cells' typical diagonal detail, or else their slope."""
    across = values[..., ::2] - values[..., 1::2]
    if diagonal:
        return median(np.abs(across[:, :, ::2] - across[:, :, 1::2])) / (2 * MEDIAN_OF_NOISE)
    down = values[:, :, ::2] - values[:, :, 1::2]
    return np.maximum(median(np.abs(across)), median(np.abs(down))) / (2**0.5 * MEDIAN_OF_NOISE)


def rough_sigma(values: np.ndarray) -> np.ndarray:
    """Return a sigma for images that are too small to survey. One row or column has slopes, but no diagonal detail."""
    slope, diagonal = detail(values, diagonal=False), detail(values)
    return np.where(diagonal > 0, np.minimum(diagonal, slope), slope)


def is_faint(values: np.ndarray) -> np.ndarray:
    """Return which images are a few counts at most, and under one on average."""
    values = values.reshape(len(values), -1)
    mean = values.mean(axis=1) - values.min(axis=1)
    return (np.ptp(values, axis=1) <= FEW_COUNTS) & (mean > LEAST_SIGNAL) & (mean < 1) & (values.shape[1] >= CELLS**2)
