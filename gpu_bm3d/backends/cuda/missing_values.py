"""Look for NaN and infinity on a GPU. CuPy's own reductions would first compile CUB, for some nine seconds."""

from functools import cache
from typing import Any

import cupy
import numpy as np

from ...common.arrays import Array


@cache
def _flagging_kernel() -> Any:
    return cupy.ElementwiseKernel("T x", "raw int32 found", "if (!isfinite(x)) found[0] = 1", "gpu_bm3d_missing")


class Lookout:
    """A flag on the GPU, which is set once any array that it is shown has a value that is not finite."""

    def __init__(self) -> None:
        self._found = cupy.zeros(1, np.int32)

    def show(self, array: Array) -> None:
        """Queue the check of an array, and do not wait for it."""
        _flagging_kernel()(array, self._found)

    def has_found(self) -> bool:
        """Wait for the checks, and return whether any found NaN or infinity."""
        return bool(self._found.get(out=np.zeros(1, np.int32))[0])
