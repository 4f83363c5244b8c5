"""The frequencies of the 64 DCT coefficients of the blocks in which noise is measured.

Each array has one entry for each coefficient, in row-major order.
"""

from functools import cache

import numpy as np

from ..backends.filters import FUSED_BLOCK

BLOCK = FUSED_BLOCK  # pixels along a side

VERTICAL, HORIZONTAL = np.indices((BLOCK, BLOCK)).reshape(2, -1)
FREQUENCY = VERTICAL + HORIZONTAL  # from 0, the block's mean, to 14
IS_EVEN = FREQUENCY % 2 == 0  # in any stationary noise, these coefficients are uncorrelated with the others


@cache
def frequency_range(low: int, high: int = 2 * BLOCK) -> np.ndarray:
    """Return 64 float32 weights that average the coefficients whose frequency is from `low` to `high`, inclusive."""
    inside = np.isin(FREQUENCY, range(low, high + 1))
    return (inside / inside.sum()).astype(np.float32)
