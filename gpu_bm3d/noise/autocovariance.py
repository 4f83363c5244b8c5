"""The autocovariance of stationary noise."""

import numpy as np

from ..profiles import MAX_BLOCK

LAGS = np.arange(1 - MAX_BLOCK, MAX_BLOCK)  # between any two pixels of a block
