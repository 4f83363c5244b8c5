"""Look for NaN and infinity on a GPU. CuPy's own reductions would first compile CUB, for some nine seconds."""

from functools import cache
from typing import Any

import cupy
import numpy as np

from ..device import Array


@cache
def _flagger() -> Any:
    return cupy.ElementwiseKernel("T x", "raw int32 found", "if (!isfinite(x)) found[0] = 1", "gpu_bm3d_missing")


def has_missing(array: Array) -> bool:
    """Whether any value is not finite."""
    found = cupy.zeros(1, np.int32)
    _flagger()(array, found)
    return bool(found.get()[0])
