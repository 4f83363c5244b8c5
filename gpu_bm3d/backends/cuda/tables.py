"""Small arrays that kernels read."""

import cupy
import numpy as np

from ..device import Array


class Tables:
    """Uploads each table once."""

    def __init__(self) -> None:
        self._uploaded: dict[tuple, Array] = {}

    def __call__(self, table: np.ndarray) -> Array:
        """Return the table on the device. Nothing may write to it."""
        key = table.dtype, table.tobytes()
        if key not in self._uploaded:
            self._uploaded[key] = cupy.asarray(np.ascontiguousarray(table))
        return self._uploaded[key]
