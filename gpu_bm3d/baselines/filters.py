"""The baselines that SciPy and scikit-image supply, with their strength set from sigma."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import restoration

from ..common import checks
from .channels import for_each_channel

_MAX_WAVELET_LEVELS = 16  # as many as an image of 65,536 pixels a side has
_NL_MEANS_BLOCK = 7  # the side of the surroundings that are compared, which is scikit-image's default
_NL_MEANS_RADIUS = 8  # of the search, in pixels


def mean(image: Any, sigma: Any = None, *, channel_axis: int | None = None, size: int = 3) -> np.ndarray:
    """Average each pixel's neighbourhood.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `gpu_bm3d.denoise`. The result depends on `sigma` only in that 0 changes nothing.
    size : int
        The side of the neighbourhood.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.

    Examples
    --------
    >>> from gpu_bm3d import baselines
    >>> baselines.mean([[0, 0, 0], [0, 9, 0], [0, 0, 0]], 1).tolist()
    [[1, 1, 1], [1, 1, 1], [1, 1, 1]]
    """
    return _filter_neighbourhoods(ndimage.uniform_filter, image, sigma, channel_axis, size)


def median(image: Any, sigma: Any = None, *, channel_axis: int | None = None, size: int = 3) -> np.ndarray:
    """Take the median of each pixel's neighbourhood.

    Parameters
    ----------
    image, sigma, channel_axis, size
        As for `mean`.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.
    """
    return _filter_neighbourhoods(ndimage.median_filter, image, sigma, channel_axis, size)


def _filter_neighbourhoods(
    scipy_filter: Callable[..., np.ndarray], image: Any, sigma: Any, channel_axis: int | None, size: int
) -> np.ndarray:
    method = partial(scipy_filter, size=checks.integer("size", size))
    if sigma is None:
        sigma = 1  # any would give the same result, so none is estimated
    return for_each_channel(method, image, sigma, channel_axis, opponent=False)


def wavelet(
    image: Any,
    sigma: Any = None,
    *,
    channel_axis: int | None = None,
    mode: str = "soft",
    method: str = "BayesShrink",
    wavelet: str = "sym8",
    levels: int = 4,
) -> np.ndarray:
    """Threshold an orthogonal wavelet transform.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `gpu_bm3d.denoise`.
    mode : {"soft", "hard"}
        Whether coefficients above the threshold are reduced by it, or kept.
    method : {"BayesShrink", "VisuShrink"}
        A threshold for each band from its variance, or the universal one, which smooths more.
    wavelet : str
        A PyWavelets name.
    levels : int
        The depth of the decomposition.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.
    """
    checks.choice("mode", mode, ("soft", "hard"))
    checks.choice("method", method, ("BayesShrink", "VisuShrink"))
    levels = checks.integer("levels", levels, 1, _MAX_WAVELET_LEVELS)

    def shrink(channel: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
            warnings.filterwarnings("ignore", "Level value")  # a small image has only boundary coefficients
            result = restoration.denoise_wavelet(
                channel,
                sigma=1.0,
                wavelet=wavelet,
                mode=mode,
                wavelet_levels=levels,
                method=method,
                rescale_sigma=False,
            )
        return np.where(np.isfinite(result), result, channel)  # one pixel has a threshold of 0, and gives 0 / 0

    return for_each_channel(shrink, image, sigma, channel_axis)


def total_variation(
    image: Any, sigma: Any = None, *, channel_axis: int | None = None, weight: float = 0.8
) -> np.ndarray:
    """Minimise total variation, by Chambolle's method.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `gpu_bm3d.denoise`.
    weight : float
        How much to smooth, in units of sigma.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.
    """
    weight = checks.number("weight", weight, above=True)
    method = partial(restoration.denoise_tv_chambolle, weight=weight)
    return for_each_channel(method, image, sigma, channel_axis)


def nl_means(image: Any, sigma: Any = None, *, channel_axis: int | None = None, h: float = 0.6) -> np.ndarray:
    """Average the pixels whose 7x7 surroundings are alike: non-local means.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `gpu_bm3d.denoise`.
    h : float
        How unlike two surroundings may be, in units of sigma.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.
    """
    h = checks.number("h", h, above=True)
    method = partial(
        restoration.denoise_nl_means, patch_size=_NL_MEANS_BLOCK, patch_distance=_NL_MEANS_RADIUS, h=h, sigma=1.0
    )
    return for_each_channel(method, image, sigma, channel_axis)
