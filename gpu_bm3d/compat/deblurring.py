"""Deblurring in two steps, each a regularised inverse and then a pass that removes the noise which it coloured.

After K. Dabov, A. Foi, V. Katkovnik and K. Egiazarian, "Image restoration by sparse 3D
transform-domain collaborative filtering", 2008.
"""

from typing import Any

import numpy as np

from ..backends.missing_values import check_finite
from ..common import checks
from .arguments import as_image, as_power, find_profile, resized, white_of
from .filtering import run
from .profiles import BM3DProfile

# These were tuned on Cameraman and House, under the blurs in benchmarks/drop_in.py.
PLAIN, WIENER = 2.5e-4, 1e-2  # how much each inverse is regularised, in units of the noise's power
_FOR_NP = BM3DProfile(
    step_ht=4, step_wiener=4, max_3d_size_ht=32, search_window_ht=45, search_window_wiener=45, lambda_thr3d=3.5, mu2=0.6
)


def gaussian_kernel(size: tuple[int, int], std: float, std2: float = -1) -> np.ndarray:
    """Return a Gaussian blur that sums to 1.

    Parameters
    ----------
    size : tuple of int
        Its rows and columns.
    std, std2 : float
        Its standard deviation down the rows and, if that is positive, another along them.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> from gpu_bm3d.compat import gaussian_kernel
    >>> gaussian_kernel((1, 3), 1).round(3)
    array([[0.274, 0.452, 0.274]])
    """
    widths = checks.number("std", std, above=True), std2 if std2 > 0 else std
    down, along = (
        np.exp(-0.5 * ((np.arange(checks.integer("size", side)) - (side - 1) / 2) / width) ** 2)
        for side, width in zip(size, widths, strict=True)
    )
    return np.outer(down, along) / (down.sum() * along.sum())


def _response(psf: Any, size: tuple[int, ...]) -> np.ndarray:
    """Return the blur's transfer function, with a channel axis."""
    kernel = checks.real_array("psf", psf)
    if kernel.ndim != 2 or kernel.shape[0] > size[0] or kernel.shape[1] > size[1] or not kernel.any():
        raise ValueError(f"psf has shape {kernel.shape}; give a 2-D kernel, not all zeros, no larger than {size[:2]}")
    rows, columns = (np.arange(side) - side // 2 for side in kernel.shape)
    centred = np.zeros(size[:2])
    centred[rows[:, None], columns] = kernel
    return np.fft.fft2(centred)[..., None]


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

    image, theirs = as_image(z).astype(float), find_profile(profile)
    theirs = _FOR_NP if theirs == BM3DProfile() else theirs
    check_finite(image, "z", "replace them")
    spectrum, response = fft.fft2(image, axes=(0, 1)), _response(psf, image.shape)
    power = resized(as_power(sigma_psd, image.shape[2]), image.shape)

    def inverted(signal: Any, regularisation: float, guess: Any) -> tuple[np.ndarray, np.ndarray]:
        """Invert the blur as suits a signal of this power, and take what that loses from a guess at its spectrum."""
        total = np.abs(response) ** 2 * signal + regularisation * power
        inverse = response.conj() * signal / np.maximum(total, 1e-16 * total.mean() + 1e-300)
        inverse[0, 0] = 1 / response[0, 0] if abs(response[0, 0]) > 1e-6 else 0  # the mean needs no regularising
        restored = fft.ifft2(guess + inverse * (spectrum - response * guess), axes=(0, 1)).real
        return restored, power * np.abs(inverse) ** 2

    basic, _ = run(*inverted((white_of(image) / 256) ** 2, PLAIN, 0), theirs, "basic")
    guess = fft.fft2(basic, axes=(0, 1))
    result, _ = run(*inverted(np.abs(guess) ** 2 / basic[..., 0].size, WIENER, guess), theirs, "final", basic)
    return result[..., 0] if result.shape[2] == 1 else result
