"""Warn if a given sigma is plainly in other units than its image, such as 25 for an image in 0..1."""

import numpy as np

from ..common import checks
from .sampling import thumbnails

FAR_LARGER = 2  # a sigma above this many times the image's largest value is too large
FAR_SMALLER = 50  # a sigma is too small if the image's noise is this many times as large
ROUNDING_SIGMA = 0.4  # a little over sqrt(1 / 12), the sigma of rounding to integers
NOISE_LIKE = 0.6  # the least ratio of diagonal detail to slope. It is 1 in white noise, and much less in a scene
FEWEST_VALUES = 16  # in a thumbnail, for its largest value to stand for the image's

_REMEDY = "sigma is in the image's own units: 25 for 0..255 is 25/255 for 0..1. If it is right, pass data_range="


def warn_of_units(values: np.ndarray, dtype: np.dtype, sigmas: np.ndarray) -> None:
    """Warn at most once, given finite thumbnails, the images' `dtype`, and sigmas of ``(images, channels)``."""
    sigma = sigmas.max(axis=1)
    largest = np.abs(values).max(axis=(1, 2, 3))

    too_large = (sigma > FAR_LARGER * largest) & (largest > 0)
    if values[0].size >= FEWEST_VALUES and too_large.any():
        i = too_large.argmax()
        checks.warn(f"sigma of {sigma[i]:.3g} is far larger than the image's values, near {largest[i]:.3g}; {_REMEDY}")
        return

    under_rounding = (sigma > 0) & (sigma < ROUNDING_SIGMA)
    if dtype.kind != "f" and under_rounding.any():
        i = under_rounding.argmax()
        checks.warn(f"sigma of {sigma[i]:.3g} is about the rounding error of {dtype.name}; {_REMEDY}")
        return

    # The noise is no larger than the values, so most images need no closer look.
    suspects = np.flatnonzero((sigma > 0) & (largest > FAR_SMALLER * sigma))
    if suspects.size and values[0, 0].size >= thumbnails.FEWEST_FOR_STATISTICS:
        _warn_if_far_noisier(values[suspects], sigma[suspects])


def _warn_if_far_noisier(values: np.ndarray, sigma: np.ndarray) -> None:
    """Warn of the first image whose finest detail is far above its sigma, and looks like noise."""
    detail = thumbnails.sigma_from_diagonals(values).min(axis=1)
    for i in np.flatnonzero(detail > FAR_SMALLER * sigma):
        slope = thumbnails.sigma_from_slopes(values[i : i + 1]).min()
        if detail[i] > NOISE_LIKE * slope:
            checks.warn(
                f"sigma of {sigma[i]:.3g} is far smaller than the image's noise, near {detail[i]:.3g}; {_REMEDY}"
            )
            return
