"""Small arrays that kernels read."""

import numpy as np

from ...common.arrays import Array
from .recording import constant
from .store import store, stream_key

MAX_KEPT_BYTES = 1 << 16  # a larger table has a row for each of many images, and will not come again


def upload_table(table: np.ndarray) -> Array:
    """Return a read-only copy of a table on the GPU. One with the same values may be there from an earlier call."""
    if table.nbytes > MAX_KEPT_BYTES:
        return constant(table)
    key = stream_key(), table.dtype, table.shape, table.tobytes()
    uploaded = store.get(key)
    if uploaded is None:
        uploaded = constant(table)
        store.put(key, uploaded, table.nbytes)
    return uploaded
