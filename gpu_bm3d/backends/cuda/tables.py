"""Small arrays that kernels read."""

import numpy as np

from ...common.arrays import Array
from .recording import constant
from .store import queue_in_use, store

LARGEST_KEPT = 1 << 16  # bytes. A larger table has a row for each of many images, and will not come again


def upload_table(table: np.ndarray) -> Array:
    """Return the table on the device, where it may be already. Nothing may write to it."""
    if table.nbytes > LARGEST_KEPT:
        return constant(table)
    key = queue_in_use(), table.dtype, table.shape, table.tobytes()
    if (uploaded := store.get(key)) is None:
        uploaded = constant(table)
        store.put(key, uploaded, table.nbytes)
    return uploaded
