"""Look for NaN and infinity, on the device that holds an array."""

import math

import numpy as np

from ..common.arrays import Array, namespace, on_device

# The most values that are searched at once, since the search may take a byte for each.
HOST_CHUNK = 1 << 22
GPU_CHUNK = 1 << 28


def check_finite(array: Array, name: str = "image", remedy: str = "replace them, or pass nan_policy='omit'") -> None:
    """Raise ValueError if any value is NaN or infinite. The message has the array's `name` and the `remedy`."""
    count, first = count_missing(array)
    if count:
        values = "value" if count == 1 else "values"
        raise ValueError(f"{name} has {count} NaN or infinite {values}, the first at {first}; {remedy}")


def count_missing(array: Array) -> tuple[int, tuple[int, ...]]:
    """Return how many values are NaN or infinite, and the index of the first. It means nothing if there are none."""
    if array.dtype.kind != "f" or not array.size:
        return 0, ()
    if array.size > (GPU_CHUNK if on_device(array) else HOST_CHUNK):
        return _count_in_halves(array)
    xp = namespace(array)
    has_missing = _host_has_missing if xp is np else _gpu_has_missing
    if not has_missing(array):
        return 0, ()
    finite = xp.isfinite(array)
    first = np.unravel_index(int(finite.argmin()), array.shape)
    return array.size - int(xp.count_nonzero(finite)), tuple(map(int, first))


def _count_in_halves(array: Array) -> tuple[int, tuple[int, ...]]:
    """Do `count_missing` in each half of the first axis that is longer than 1."""
    if len(array) == 1:
        count, first = count_missing(array[0])
        return count, (0, *first)
    half = len(array) // 2
    count, first = count_missing(array[:half])
    later_count, later = count_missing(array[half:])
    if later_count and not count:
        first = (later[0] + half, *later[1:])
    return count + later_count, first


def _gpu_has_missing(array: Array) -> bool:
    from .cuda.missing_values import Lookout

    lookout = Lookout()
    lookout.show(array)
    return lookout.has_found()


def _host_has_missing(array: np.ndarray) -> bool:
    if array.dtype.itemsize in (4, 8):  # NumPy finds the extremes of other floats slowly
        return not (math.isfinite(array.min()) and math.isfinite(array.max()))
    return not np.isfinite(array).all()
