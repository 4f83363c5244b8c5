"""Look for NaN and infinity, on the device that holds an array."""

import math

import numpy as np

from ..common.arrays import Array, namespace, on_device


def _gpu_has_missing(array: Array) -> bool:
    from .cuda.missing import Lookout

    lookout = Lookout()
    lookout.show(array)
    return lookout.has_found()


def _host_has_missing(array: np.ndarray) -> bool:
    if array.dtype.itemsize not in (4, 8):  # for which NumPy finds the extremes slowly
        return not np.isfinite(array).all()
    return not (math.isfinite(array.min()) and math.isfinite(array.max()))


def count_missing(array: Array) -> tuple[int, tuple[int, ...]]:
    """Return how many values are NaN or infinite, and the index of the first."""
    xp, limit = namespace(array), 1 << (28 if on_device(array) else 22)
    if array.dtype.kind != "f" or not array.size:
        return 0, ()
    if array.size <= limit:
        if not (_host_has_missing(array) if xp is np else _gpu_has_missing(array)):
            return 0, ()
        finite = xp.isfinite(array)
        place = np.unravel_index(int(finite.argmin()), array.shape)
        return array.size - int(xp.count_nonzero(finite)), tuple(map(int, place))
    if len(array) == 1:
        count, first = count_missing(array[0])
        return count, (0, *first)
    half = len(array) // 2
    (before, first), (after, later) = count_missing(array[:half]), count_missing(array[half:])
    return before + after, first if before or not after else (later[0] + half, *later[1:])


def check_finite(array: Array, name: str = "image", remedy: str = "replace them, or pass nan_policy='omit'") -> None:
    """Raise if any value is NaN or infinite."""
    count, first = count_missing(array)
    if count:
        raise ValueError(f"{name} has {count} NaN or infinite value{'s' * (count > 1)}, the first at {first}; {remedy}")
