"""What a pass matches its blocks on, when that is not simply its own image.

Under correlated noise, plain matching finds the blocks that share their noise, which a group then keeps.
The package's paper corrects the distances for that (Y. Mäkinen, L. Azzari and A. Foi, 2020). Here the
frequencies that noise fills are damped before matching, and blocks whose noise is correlated are left out.
"""

from typing import NamedTuple

import numpy as np

from ..common.settings import Displacements
from ..methods.stages import MAX_AVOIDED_SHARE
from .power import is_white, resized
from .profiles import BM3DProfile

# These two were tuned on Cameraman and House, under the spectra in benchmarks/drop_in.py.
DAMPING_FLOOR = 0.7  # times the noise's mean power. Frequencies with much less than this are hardly damped
MAX_CORRELATION = 0.3  # of the noise in two blocks that may match, once it is multiplied by the profile's `gamma`
_MIN_VARIANCE = 1e-300  # so that an image without noise does not divide by 0


class MatchSource(NamedTuple):
    """One channel to match on. It stands for the package's ``blockmatches``, since it always gives the same groups."""

    noisy: np.ndarray  # (height, width, 1)
    power: np.ndarray  # of its noise
    pilot: np.ndarray | None  # (height, width, 1) for the Wiener pass, and None for the first
    avoided: Displacements


def match_source(image: np.ndarray, power: np.ndarray, profile: BM3DProfile, pilot: np.ndarray | None) -> MatchSource:
    """Return what the first pass matches on or, given a `pilot`, what the Wiener pass does: the first channel."""
    noisy = image[..., :1].astype(float)
    power = power[..., :1]
    if pilot is not None:
        pilot = pilot[..., :1].copy()
    if is_white(power):
        return MatchSource(noisy=noisy, power=power[:1, :1], pilot=pilot, avoided=())

    full_power = resized(power, image.shape)
    avoided = _correlated_displacements(full_power[..., 0], profile)
    if pilot is not None:
        return MatchSource(noisy=noisy, power=power, pilot=pilot, avoided=avoided)
    white_power = full_power.mean(keepdims=True)  # so that the damped image is not whitened again
    return MatchSource(noisy=_damped(noisy, full_power), power=white_power, pilot=None, avoided=avoided)


def _damped(noisy: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return an image less its mean, with each frequency damped by its noise. The quietest keeps its amplitude."""
    from scipy import fft

    floor = DAMPING_FLOOR * power.mean()
    spectrum = fft.fft2(noisy - noisy.mean(), axes=(0, 1)) / (power + floor)
    return fft.ifft2(spectrum, axes=(0, 1)).real * (power.min() + floor)


def _correlated_displacements(power: np.ndarray, profile: BM3DProfile) -> Displacements:
    """Return the displacements at which noise of this 2-D `power` is too correlated to match, the worst first.

    They are at most `MAX_AVOIDED_SHARE` of the search window.
    """
    window = max(profile.search_window_ht, profile.search_window_wiener)
    radius = min(window, min(power.shape) - 1) // 2
    lags = np.arange(-radius, radius + 1)
    covariance = np.fft.ifft2(power).real
    correlation = covariance[lags[:, None], lags] * profile.gamma / max(covariance[0, 0], _MIN_VARIANCE)
    correlation[radius, radius] = 0  # the reference itself

    limit = max(MAX_CORRELATION, np.quantile(correlation, 1 - MAX_AVOIDED_SHARE))
    is_avoided = correlation > limit
    worst_first = np.argsort(-correlation[is_avoided], kind="stable")
    displacements = np.argwhere(is_avoided)[worst_first] - radius
    return tuple((dy, dx) for dy, dx in displacements.tolist())
