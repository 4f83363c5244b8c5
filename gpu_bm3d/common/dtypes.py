"""Convert values to the dtype of a result."""

import math
from typing import Any

import numpy as np

from .arrays import Array


def cast(xp: Any, values: Array, dtype: np.dtype) -> Array:
    """Convert `values` to `dtype`, with `xp` for NumPy or CuPy. Integers are rounded and saturated."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values.astype(dtype, copy=False)

    # float32 holds the limits of 8-bit and 16-bit integers exactly. Anything else goes through float64.
    is_float32_or_wider = values.dtype.kind == "f" and values.dtype.itemsize >= 4
    if dtype.itemsize > 2 or not is_float32_or_wider:
        values = values.astype(np.float64, copy=False)

    limits = np.iinfo(dtype)
    if limits.bits < 64:
        return xp.clip(xp.rint(values), limits.min, limits.max).astype(dtype)

    # As a float, the largest 64-bit integer rounds up to a value that would overflow.
    largest_safe = math.nextafter(limits.max, 0)
    result = xp.clip(xp.rint(values), float(limits.min), largest_safe).astype(dtype)
    return xp.where(values > largest_safe, dtype.type(limits.max), result).astype(dtype, copy=False)
