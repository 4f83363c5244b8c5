"""Look for NaN and infinity on a GPU. CuPy's own reductions would first compile CUB, for some nine seconds."""

from functools import cache
from typing import Any

import cupy
import numpy as np

from ...common.arrays import Array


@cache
def _flagger() -> Any:
    return cupy.ElementwiseKernel("T x", "raw int32 found", "if (!isfinite(x)) found[0] = 1", "gpu_bm3d_missing")


class Lookout:
    """Notes, without waiting, whether any value that it is shown is not finite."""

    def __init__(self) -> None:
        self._found = cupy.zeros(1, np.int32)

    def show(self, array: Array) -> None:
        """Queue a look at an array."""
        _flagger()(array, self._found)

    def has_found(self) -> bool:
        """Wait for the answer."""
        return bool(self._found.get(out=np.zeros(1, np.int32))[0])
