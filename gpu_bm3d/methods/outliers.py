"""Find where what a filter removed from many bands is too strong to be noise, such as a rare material's spectrum.

Three sizes are tested: single pixels, means of 3x3, and means of a wide square. Each one's energy, summed over the
bands, is compared with the mean energy of the pixels around it.
"""

from typing import Any, NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.mirroring import mirror
from ..backends.resampling import Resampling
from ..common.arrays import Array
from .neighbourhoods import box_mean, box_sum

OUTLIER_SIGMAS = 4.3  # as a quantile of the normal distribution: noise alone passes it in one test of about 100,000
WIDE_SIDE = 9  # pixels along a side of the wide square, which is also the neighbourhood that sets the mean energy
_WIDE_RADIUS = WIDE_SIDE // 2
_WIDE_MEAN = Resampling(taps=((1 / WIDE_SIDE,) * WIDE_SIDE,), lead=_WIDE_RADIUS)
OUTLIER_REACH = 3 * _WIDE_RADIUS + 1  # pixels: three wide means in a row, and the spread of a 3x3 outlier


class Outliers(NamedTuple):
    """What is to be put back."""

    is_outlier: Array  # (images, 1, height, width): the pixels that stand out, alone or in a square of 3x3
    wide_means: Array  # (images, channels, height, width): the mean of the rest where a wide square stands out, or 0


def find_outliers(backend: Backend, removed: Array, covariance: np.ndarray) -> Outliers:
    """Find the outliers in `removed`, whose noise has sigma 1 and the autocovariance ``(images, lags, lags)``."""
    xp = backend.xp
    _, channels, height, width = removed.shape

    def wide_mean(images: Array) -> Array:
        return backend.resample(images, _WIDE_MEAN, (height, width))

    energy = _energy(removed)
    limit = _chi_squared_limit(channels) * wide_mean(energy)
    stands_out_alone = energy > limit

    is_small_centre = _energy(box_mean(xp, removed)) > _variance_of_mean(xp, covariance, 3) * limit
    in_small_square = box_sum(xp, is_small_centre.astype(np.float32)) > 0
    is_outlier = stands_out_alone | in_small_square

    means = wide_mean(xp.where(is_outlier, np.float32(0), removed))
    edge_factors = xp.asarray(np.outer(_mirroring_factors(height), _mirroring_factors(width)))
    is_wide_centre = _energy(means) > _variance_of_mean(xp, covariance, WIDE_SIDE) * (limit * edge_factors)
    in_wide_square = wide_mean(is_wide_centre.astype(np.float32)) > 0
    return Outliers(is_outlier=is_outlier, wide_means=means * in_wide_square)


def _energy(images: Array) -> Array:
    """Return each pixel's sum of squares over the channels, as one channel."""
    return (images * images).sum(axis=1, keepdims=True)


def _chi_squared_limit(degrees_of_freedom: int) -> np.float32:
    """Return chi squared's quantile at `OUTLIER_SIGMAS` over its mean, by Wilson and Hilferty's approximation."""
    cube_root_variance = 2 / (9 * degrees_of_freedom)
    return np.float32((1 - cube_root_variance + OUTLIER_SIGMAS * cube_root_variance**0.5) ** 3)


def _variance_of_mean(xp: Any, covariance: np.ndarray, side: int) -> Array:
    """Return the noise's variance in the mean of a square, as float32 ``(images, 1, 1, 1)`` on the device."""
    max_lag = side - 1
    lags = np.arange(-max_lag, max_lag + 1)
    pair_shares = (side - np.abs(lags)) / side**2  # of all pairs of pixels along one axis, those at each lag

    padded = np.pad(covariance, [(0, 0), (max_lag, max_lag), (max_lag, max_lag)])
    middle = padded.shape[1] // 2
    near = slice(middle - max_lag, middle + max_lag + 1)
    at_lags = padded[:, near, near].reshape(len(covariance), -1)
    variance = at_lags @ np.outer(pair_shares, pair_shares).ravel()
    return xp.asarray(variance.astype(np.float32))[:, None, None, None]


def _mirroring_factors(length: int) -> np.ndarray:
    """Return what multiplies the variance of a wide mean at each place along an axis.

    It is above 1 near the ends, where mirroring puts some pixels into the mean twice.
    """
    sources = mirror(np.arange(length)[:, None] + np.arange(WIDE_SIDE) - _WIDE_RADIUS, length)
    equal_pairs = (sources[:, :, None] == sources[:, None]).sum(axis=(1, 2))
    return equal_pairs.astype(np.float32) / WIDE_SIDE
