"""``bm3d_rgb`` and its colour spaces."""

from typing import Any

import numpy as np

from ..common import checks
from ..common.colour import OPPONENT, YCBCR
from .arguments import as_image
from .filtering import run
from .power import as_power
from .profiles import BM3DProfile
from .translation import find_profile

# The package's matrices from RGB. Its opponent space is scaled so that each row's magnitudes sum to 1.
# It takes any name but "opp" for YCbCr, and programs pass it "rgb".
_SPACES = {
    "opp": OPPONENT / np.abs(OPPONENT).sum(axis=1, keepdims=True),
    "YCbCr": YCBCR,
    "rgb": YCBCR,
}


def _as_rgb(z: Any, name: str) -> np.ndarray:
    """Return the argument called `name` as ``(height, width, 3)``."""
    image = as_image(z, name)
    if image.shape[2] != 3:
        raise ValueError(f"{name} has shape {np.shape(z)}; give (height, width, 3), or call bm3d")
    return image


def bm3d_rgb(z: Any, sigma_psd: Any, profile: str | BM3DProfile = "np", colorspace: str = "opp") -> np.ndarray:
    """Denoise an RGB image, matching blocks on its luminance.

    Parameters
    ----------
    z : array_like
        ``(height, width, 3)``.
    sigma_psd, profile
        As for `bm3d`. The noise is that of the red, green and blue channels.
    colorspace : {"opp", "YCbCr", "rgb"}
        Where to filter. As in the package, "rgb" means YCbCr.

    Returns
    -------
    numpy.ndarray
        Unclipped float64 RGB.
    """
    checks.choice("colorspace", colorspace, _SPACES)
    matrix = OPPONENT if colorspace == "opp" else YCBCR  # the orthonormal one, in which white noise keeps its sigma
    image = _as_rgb(z, "z") @ matrix.T
    power = as_power(sigma_psd, 3) @ matrix.T**2
    denoised = run(image, power, find_profile(profile))
    return denoised.image @ np.linalg.inv(matrix).T


def rgb_to(img: Any, colormode: str = "YCbCr", inverse: bool = False, o_max: Any = 0, o_min: Any = 0) -> tuple:
    """Turn RGB into luminance and two differences, each stretched to 0..1, or turn those back.

    Parameters
    ----------
    img : array_like
        ``(height, width, 3)``.
    colormode : {"YCbCr", "opp", "rgb"}
        The space, as for `bm3d_rgb`.
    inverse : bool
        Whether to go back to RGB.
    o_max, o_min : array_like
        For going back: what the first call returned.

    Returns
    -------
    image, o_max, o_min, scale, matrix
        The image; each new channel's extremes before it was stretched; the factor by which the variance
        of white noise grows in each, or None going back; and the matrix from RGB.

    Examples
    --------
    >>> import numpy as np
    >>> from gpu_bm3d.compat import rgb_to
    >>> rgb = np.random.default_rng(0).random((4, 4, 3))
    >>> image, high, low, *_ = rgb_to(rgb, "opp")
    >>> np.allclose(rgb_to(image, "opp", True, high, low)[0], rgb)
    True
    """
    image = _as_rgb(img, "img")
    matrix = _SPACES[checks.choice("colormode", colormode, _SPACES)].copy()
    if inverse:
        unstretched = image * np.subtract(o_max, o_min) + o_min
        return unstretched @ np.linalg.inv(matrix).T, o_max, o_min, None, matrix

    converted = image @ matrix.T
    highest = converted.max(axis=(0, 1))
    lowest = converted.min(axis=(0, 1))
    spread = np.where(highest > lowest, highest - lowest, 1)
    stretched = (converted - lowest) / spread
    variance_gain = (matrix**2).sum(axis=1) / spread**2
    return stretched, highest, lowest, variance_gain, matrix
