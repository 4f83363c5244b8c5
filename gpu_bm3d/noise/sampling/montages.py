"""A *montage* stands for a large image: evenly spread crops of it, side by side. A small image is its own montage."""

import numpy as np

from ...common.arrays import Array

CROP = 64  # pixels along a side of each crop
CROPS = 96  # in a montage, at most


def _is_small(size: tuple[int, int], crops: int) -> bool:
    """Return whether an image is no larger, and no longer, than so many crops could be."""
    height, width = size
    return height * width <= crops * CROP**2 and max(size) <= crops * CROP


def crop_size_of(size: tuple[int, int], crops: int = CROPS) -> tuple[int, int]:
    """Return the size of each crop in the montage of an image of some size."""
    if _is_small(size, crops):
        return size
    height, width = size
    return min(height, CROP), min(width, CROP)


def spread_runs(side: int, count: int, length: int) -> np.ndarray:
    """Return the indices in `count` runs of some `length`, spread evenly from one end of a side to the other.

    A run that is longer than the side goes past its end.
    """
    starts = np.linspace(0, max(0, side - length), count).astype(int)
    return (starts[:, None] + np.arange(length)).ravel()


def take_runs(batch: Array, indices: np.ndarray, length: int, axis: int) -> Array:
    """Index an array along one axis, with `indices` that come in consecutive runs of some `length`."""
    earlier_axes = (slice(None),) * axis
    if not isinstance(batch, np.ndarray):
        return batch[(*earlier_axes, indices)]
    # In NumPy, joining slices is many times faster than an index.
    runs = [batch[(*earlier_axes, slice(start, start + length))] for start in indices[::length].tolist()]
    return np.concatenate(runs, axis)


def montage(batch: Array, crops: int = CROPS) -> Array:
    """Return the montages of ``(images, channels, height, width)``, each of at most so many crops."""
    height, width = batch.shape[2:]
    if _is_small((height, width), crops):
        return batch

    # The grid of crops has about the image's proportions, and no two crops overlap.
    proportional_rows = round((crops * height / width) ** 0.5)
    rows = max(1, min(proportional_rows, crops, height // CROP))
    columns = min(crops // rows, width // CROP)
    if height >= CROP:
        batch = take_runs(batch, spread_runs(height, rows, CROP), CROP, axis=2)
    if width >= CROP:
        batch = take_runs(batch, spread_runs(width, columns, CROP), CROP, axis=3)
    return batch
