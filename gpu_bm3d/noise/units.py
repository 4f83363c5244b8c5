"""Warn if a given sigma is plainly in other units than its image."""

import numpy as np

from ..common import checks
from .sampling import thumbnails

PLAINLY_MORE = 50  # times the given sigma
ROUNDING = 0.4  # a little over the sigma of rounding to integers
NOISE_LIKE = 0.6  # diagonal detail over slope. A scene has much less of the first, and noise has as much
FEWEST_VALUES = 16  # in a thumbnail, to judge its peak
_REMEDY = "sigma is in the image's own units: 25 for 0..255 is 25/255 for 0..1. If it is right, pass data_range="


def warn_of_units(values: np.ndarray, dtype: np.dtype, sigmas: np.ndarray) -> None:
    """Judge ``(images, channels)`` sigmas by the images' thumbnails."""
    sigma, peak = sigmas.max(axis=1), np.abs(values).max(axis=(1, 2, 3))
    too_large = (sigma > 2 * peak) & (peak > 0) & (values[0].size >= FEWEST_VALUES)
    too_small = (sigma > 0) & (sigma < ROUNDING) & (dtype.kind != "f")
    suspects = np.flatnonzero((sigma > 0) & (peak > PLAINLY_MORE * sigma))
    if too_large.any():
        i = too_large.argmax()
        checks.warn(f"sigma of {sigma[i]:.3g} is far larger than the image's values, near {peak[i]:.3g}; {_REMEDY}")
    elif too_small.any():
        checks.warn(f"sigma of {sigma[too_small.argmax()]:.3g} is about the rounding error of {dtype.name}; {_REMEDY}")
    elif suspects.size and values[0, 0].size >= thumbnails.CELLS**2:
        _warn_if_far_noisier(values[suspects], sigma[suspects])


def _warn_if_far_noisier(values: np.ndarray, sigma: np.ndarray) -> None:
    fine = thumbnails.detail(values).min(axis=1)
    for i in np.flatnonzero(fine > PLAINLY_MORE * sigma):
        if fine[i] > NOISE_LIKE * thumbnails.detail(values[i : i + 1], diagonal=False).min():
            checks.warn(f"sigma of {sigma[i]:.3g} is far smaller than the image's noise, near {fine[i]:.3g}; {_REMEDY}")
            return
