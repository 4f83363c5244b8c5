"""Quantiles of a level that varies over an image."""

from collections.abc import Sequence

import numpy as np

# The quantile that stands for the whole image. It is above the median, because block matching suffers more from too
# low a sigma than from too high a one.
TYPICAL_QUANTILE = 0.75


def quantiles_above(values: np.ndarray, threshold: np.ndarray | float, quantiles: Sequence[float]) -> np.ndarray:
    """Return quantiles of those values that exceed a threshold, along the last axis and with no interpolation.

    The result has the shape ``(..., len(quantiles))``. Where no value exceeds the threshold, it is the largest value.
    """
    ranked = np.sort(values)
    last = values.shape[-1] - 1
    first = np.minimum(np.count_nonzero(ranked <= threshold, axis=-1, keepdims=True), last)
    ranks = first + (last - first) * np.array(quantiles)
    return np.take_along_axis(ranked, ranks.astype(int), axis=-1).astype(float)
