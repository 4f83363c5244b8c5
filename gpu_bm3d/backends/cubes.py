"""How the fused kernels see a cube of 4x4x4 as 8x8, so that it shares all but its transform with a block.

Row ``2 * z + half`` holds rows 0 and 1 of plane `z`, or for the second half its rows 3 and 2. The DCT
down those four rows is then a sum and a difference each way, and one rotation: the *twist*.
"""

import numpy as np

CUBE = 4
TWIST = np.cos(np.pi / 8), np.sin(np.pi / 8)
_ROW, _COLUMN = np.indices((8, 8))


def fused_tables(variance: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each plane's noise variances by the columns of an 8x8 spectrum, and the window by its rows."""
    side = len(window)
    variance = variance.reshape(-1, side, side)
    if side != CUBE:
        return np.ascontiguousarray(variance.swapaxes(1, 2)), window[:, None] * window
    half, second, x = _ROW % 2, _COLUMN // CUBE, _COLUMN % CUBE
    by_columns = np.ascontiguousarray(variance[:, half + 2 * second, x].swapaxes(1, 2))
    return by_columns, window[np.where(half, 3 - second, second)] * window[x]
