"""Deblurring in two steps, each a regularised inverse and then a pass that removes the noise which it coloured.

After K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image restoration by sparse 3D
transform-domain collaborative filtering", 2008.
"""

from typing import Any, NamedTuple

import numpy as np

from ..backends.missing_values import check_finite
from ..common import checks
from .arguments import as_image, as_result, guess_peak
from .filtering import run
from .power import as_power, resized
from .profiles import BM3DProfile
from .translation import find_profile

# These three were tuned on Cameraman and House, under the blurs in benchmarks/drop_in.py.
FIRST_REGULARISATION = 2.5e-4  # of the inverse before the first pass, in units of the noise's power
WIENER_REGULARISATION = 1e-2  # the same for the Wiener inverse, before the second
_IN_PLACE_OF_NP = BM3DProfile(
    step_ht=4, step_wiener=4, max_3d_size_ht=32, search_window_ht=45, search_window_wiener=45, lambda_thr3d=3.5, mu2=0.6
)

# With no noise, a frequency that the blur removes would divide by 0. The divisor is kept above both of these.
_MIN_DIVISOR_SHARE = 1e-16  # of its mean: float64's precision
_MIN_DIVISOR = 1e-300
_MIN_PSF_SUM = 1e-6  # a kernel that sums to less, as a derivative does, has lost the image's mean


class _Blurred(NamedTuple):
    """A blurred and noisy image, in the frequency domain."""

    spectrum: np.ndarray  # (height, width, channels)
    response: np.ndarray  # (height, width, 1): the blur's transfer function
    noise_power: np.ndarray  # (height, width, channels)


def gaussian_kernel(size: tuple[int, int], std: float, std2: float = -1) -> np.ndarray:
    """Return a Gaussian blur that sums to 1.

    Parameters
    ----------
    size : tuple of int
        Its rows and columns.
    std, std2 : float
        Its standard deviation in pixels. If `std2` is positive, it is the horizontal one, and `std` the vertical.

    Returns
    -------
    numpy.ndarray
        Float64, of shape `size`.

    Examples
    --------
    >>> from gpu_bm3d.compat import gaussian_kernel
    >>> gaussian_kernel((1, 3), 1).round(3)
    array([[0.274, 0.452, 0.274]])
    """
    vertical_std = checks.number("std", std, above=True)
    horizontal_std = std2 if std2 > 0 else std
    rows, columns = size
    vertical = _gaussian(rows, vertical_std)
    horizontal = _gaussian(columns, horizontal_std)
    return np.outer(vertical, horizontal) / (vertical.sum() * horizontal.sum())


def _gaussian(length: int, std: float) -> np.ndarray:
    """Return a centred 1-D Gaussian whose height is 1."""
    distances = np.arange(checks.integer("size", length)) - (length - 1) / 2
    return np.exp(-0.5 * (distances / std) ** 2)


def bm3d_deblurring(z: Any, sigma_psd: Any, psf: Any, profile: str | BM3DProfile = "np") -> np.ndarray:
    """Undo a known blur, and remove the noise that was added after it.

    Parameters
    ----------
    z : array_like
        ``(height, width)`` or ``(height, width, channels)``, in 0..1 or in 0..255.
    sigma_psd, profile
        As for `bm3d`.
    psf : array_like
        The 2-D point spread function, centred at ``shape // 2``. The blur is taken to wrap round the image's edges.

    Returns
    -------
    numpy.ndarray
        As for `bm3d`.

    Examples
    --------
    >>> import numpy as np
    >>> from gpu_bm3d.compat import bm3d_deblurring, gaussian_kernel
    >>> bm3d_deblurring(np.full((32, 32), 0.5), 0.01, gaussian_kernel((5, 5), 1)).shape
    (32, 32)
    """
    from scipy import fft

    image = as_image(z).astype(float)
    checked_profile = find_profile(profile)
    if checked_profile == BM3DProfile():
        checked_profile = _IN_PLACE_OF_NP
    check_finite(image, "z", "replace them")
    height, width, channels = image.shape
    blurred = _Blurred(
        spectrum=fft.fft2(image, axes=(0, 1)),
        response=_transfer_function(psf, height, width),
        noise_power=resized(as_power(sigma_psd, channels), image.shape),
    )

    # Nothing is known of the signal yet, so its power is taken to be flat: that of one step of an 8-bit image.
    flat_power = (guess_peak(image) / 256) ** 2
    inverted, power = _invert(blurred, flat_power, FIRST_REGULARISATION, guess=0)
    basic = run(inverted, power, checked_profile, "basic").image

    basic_spectrum = fft.fft2(basic, axes=(0, 1))
    basic_power = np.abs(basic_spectrum) ** 2 / (height * width)
    inverted, power = _invert(blurred, basic_power, WIENER_REGULARISATION, guess=basic_spectrum)
    return as_result(run(inverted, power, checked_profile, "final", pilot=basic).image)


def _transfer_function(psf: Any, height: int, width: int) -> np.ndarray:
    """Return the blur's gain at each frequency of an image: ``(height, width, 1)``."""
    kernel = checks.real_array("psf", psf)
    if kernel.ndim != 2 or kernel.shape[0] > height or kernel.shape[1] > width or not kernel.any():
        raise ValueError(
            f"psf has shape {kernel.shape}; give a 2-D kernel, not all zeros, no larger than {(height, width)}"
        )
    # The kernel's centre goes to the origin, and negative indices wrap round.
    rows = np.arange(kernel.shape[0]) - kernel.shape[0] // 2
    columns = np.arange(kernel.shape[1]) - kernel.shape[1] // 2
    centred = np.zeros((height, width))
    centred[rows[:, None], columns] = kernel
    return np.fft.fft2(centred)[..., None]


def _invert(
    blurred: _Blurred, signal_power: np.ndarray | float, regularisation: float, guess: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """Undo the blur by a regularised inverse. Return the image, and the power of the noise in it.

    What the regularisation suppresses is taken from `guess`, an estimate of the sharp image's spectrum.
    """
    from scipy import fft

    response = blurred.response
    divisor = np.abs(response) ** 2 * signal_power + regularisation * blurred.noise_power
    divisor = np.maximum(divisor, _MIN_DIVISOR_SHARE * divisor.mean() + _MIN_DIVISOR)
    inverse = response.conj() * signal_power / divisor
    psf_sum = response[0, 0]
    inverse[0, 0] = 1 / psf_sum if abs(psf_sum) > _MIN_PSF_SUM else 0  # the mean needs no regularising

    unexplained = blurred.spectrum - response * guess
    inverted = fft.ifft2(guess + inverse * unexplained, axes=(0, 1)).real
    return inverted, blurred.noise_power * np.abs(inverse) ** 2
