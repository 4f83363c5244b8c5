"""A *montage* stands for a large image: evenly spread crops of it, side by side. A small image is its own."""

import numpy as np

from ...common.arrays import Array

CROP = 64  # pixels along a side of each crop
CROPS = 96


def _is_small(size: tuple[int, int], crops: int) -> bool:
    return size[0] * size[1] <= crops * CROP**2 and max(size) <= crops * CROP


def piece_of(size: tuple[int, int], crops: int = CROPS) -> tuple[int, int]:
    """Return the size of the pieces of an image's montage."""
    return size if _is_small(size, crops) else (min(size[0], CROP), min(size[1], CROP))


def spread_runs(side: int, count: int, length: int) -> np.ndarray:
    """Return the places in `count` evenly spread runs along a side. One that is longer than the side passes its end."""
    starts = np.linspace(0, max(0, side - length), count).astype(int)
    return (starts[:, None] + np.arange(length)).ravel()


def take_runs(stack: Array, places: np.ndarray, length: int, axis: int) -> Array:
    """Return the rows or columns at some places, which come in runs of a `length`."""
    before = (slice(None),) * axis
    if not isinstance(stack, np.ndarray):
        return stack[(*before, places)]
    runs = [stack[(*before, slice(start, start + length))] for start in places[::length].tolist()]
    return np.concatenate(runs, axis)  # many times faster than an index


def montage(stack: Array, crops: int = CROPS) -> Array:
    """Return the montages of ``(images, channels, height, width)``, of at most so many crops."""
    height, width = stack.shape[2:]
    if _is_small((height, width), crops):
        return stack
    rows = int(np.clip(round((crops * height / width) ** 0.5), 1, min(crops, max(1, height // CROP))))
    columns = min(crops // rows, width // CROP)
    if height >= CROP:
        stack = take_runs(stack, spread_runs(height, rows, CROP), CROP, axis=2)
    return take_runs(stack, spread_runs(width, columns, CROP), CROP, axis=3) if width >= CROP else stack
