"""Convert values to the type of a result."""

import math
from typing import Any

import numpy as np


def cast(xp: Any, values: Any, dtype: np.dtype) -> Any:
    """Convert to `dtype`. Integers are rounded and saturated."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    if dtype.itemsize > 2 or values.dtype.kind != "f" or values.dtype.itemsize < 4:
        values = values.astype(np.float64, copy=False)
    if dtype.itemsize < 8:
        return xp.clip(xp.rint(values), limits.min, limits.max).astype(dtype)
    top = math.nextafter(limits.max, 0)  # the largest 64-bit integers round up as floats
    result = xp.clip(xp.rint(values), float(limits.min), top).astype(dtype)
    return xp.where(values > top, dtype.type(limits.max), result).astype(dtype, copy=False)
