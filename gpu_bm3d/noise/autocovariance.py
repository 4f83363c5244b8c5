"""The layout of an autocovariance: the covariance of two pixels of stationary noise, by their displacement.

Its last two axes are the *lags* down and across, with lag 0 in the middle. White noise may have just that one lag.
"""

import numpy as np

from ..profiles import MAX_BLOCK

LAGS = np.arange(1 - MAX_BLOCK, MAX_BLOCK)  # every displacement between two pixels of the largest block
ZERO_LAG = MAX_BLOCK - 1  # the index of 0 in `LAGS`
UNIT_WHITE = np.outer(LAGS == 0, LAGS == 0).astype(float)  # white noise of variance 1


def pixel_variance(autocovariance: np.ndarray) -> np.ndarray:
    """Return the variance of one pixel, ``(...)``, from an autocovariance of ``(..., lags, lags)``."""
    middle = autocovariance.shape[-1] // 2
    return autocovariance[..., middle, middle]
