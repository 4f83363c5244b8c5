"""Quantiles of a level that varies over an image."""

from collections.abc import Sequence

import numpy as np

TYPICAL_QUANTILE = 0.75  # of a level that varies. Matching suffers more from too low a sigma than from too high


def quantiles_above(values: np.ndarray, least: np.ndarray | float, shares: Sequence[float]) -> np.ndarray:
    """Return quantiles along the last axis, of the values above `least`; or the largest, if there are none."""
    ranked, last = np.sort(values), values.shape[-1] - 1
    skipped = np.minimum(np.count_nonzero(ranked <= least, axis=-1, keepdims=True), last)
    places = skipped + (last - skipped) * np.array(shares)
    return np.take_along_axis(ranked, places.astype(int), axis=-1).astype(float)
