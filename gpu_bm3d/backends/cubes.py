"""How the fused kernels see a cube of 4x4x4 as 8x8, so that it shares all but its transform with a block.

Row ``2 * z + half`` holds rows 0 and 1 of plane `z`, or for the second half its rows 3 and 2. The DCT
down those four rows is then a sum and a difference each way, and one rotation: the *twist*.
"""

import numpy as np

CUBE = 4
TWIST = np.cos(np.pi / 8), np.sin(np.pi / 8)
_ROW, _COLUMN = np.indices((8, 8))
_HALF = _ROW % 2  # of the plane
_SECOND = _COLUMN // CUBE  # whether it is the second row of that half
_X = _COLUMN % CUBE


def by_columns(variance: np.ndarray, side: int) -> np.ndarray:
    """Return each channel's noise variances by the columns of an 8x8 spectrum, for blocks or cubes of this `side`."""
    variance = variance.reshape(-1, side, side)
    if side == CUBE:
        variance = variance[:, _HALF + 2 * _SECOND, _X]
    return np.ascontiguousarray(variance.swapaxes(1, 2))


def fused_tables(variance: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances `by_columns`, and the 2-D window by the rows of an 8x8 block."""
    side = len(window)
    if side != CUBE:
        return by_columns(variance, side), window[:, None] * window
    return by_columns(variance, side), window[np.where(_HALF, 3 - _SECOND, _SECOND)] * window[_X]
