"""How the fused kernels lay out a cube of 4x4x4 as 8x8, so that it shares all but its transform with a block.

Row ``2 * z + half`` holds rows 0 and 1 of plane `z`, or for the second half its rows 3 and 2. The DCT
down those four rows is then a sum and a difference each way, and one rotation: the *twist*.
"""

import numpy as np

CUBE = 4  # voxels along a cube's side
TWIST = np.cos(np.pi / 8), np.sin(np.pi / 8)  # the rotation in a 4-point DCT

# For each place in the 8x8 layout:
_ROW, _COLUMN = np.indices((8, 8))
_HALF = _ROW % 2  # which half of its plane it is in
_SECOND = _COLUMN // CUBE  # whether it is in the second row of that half
_X = _COLUMN % CUBE  # its column in the cube, or its horizontal frequency
_Y = np.where(_HALF, CUBE - 1 - _SECOND, _SECOND)  # its row in the cube
_VERTICAL_FREQUENCY = _HALF + 2 * _SECOND  # once it is transformed


def by_columns(variance: np.ndarray, side: int) -> np.ndarray:
    """Lay out the variances of 2-D coefficients as the fused kernels hold a spectrum: column by column.

    `variance` is ``(..., side**2)``, for blocks or cubes of this `side`. The result is ``(tables, 8, 8)``.
    """
    variance = variance.reshape(-1, side, side)
    if side == CUBE:
        variance = variance[:, _VERTICAL_FREQUENCY, _X]
    return np.ascontiguousarray(variance.swapaxes(1, 2))


def fused_tables(variance: np.ndarray, window: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances `by_columns`, and the 8x8 table of a separable `window` for a block or a cube."""
    side = len(window)
    if side == CUBE:
        return by_columns(variance, side), window[_Y] * window[_X]
    return by_columns(variance, side), window[:, None] * window
