"""What a pass matches its blocks on, when that is not simply its own image.

Under correlated noise, plain matching finds the blocks that share their noise, which a group then keeps.
The package's paper corrects the distances for that (Y. Mäkinen, L. Azzari and A. Foi, 2020). Here the
frequencies that noise fills are damped before matching, and blocks whose noise is correlated are left out.
"""

from typing import NamedTuple

import numpy as np

from ..common.settings import Displacements
from ..methods.stages import MAX_AVOIDED_SHARE
from .arguments import resized
from .profiles import BM3DProfile

# These were tuned on Cameraman and House, under the spectra in benchmarks/drop_in.py.
DAMPED_FROM = 0.7  # times the noise's mean power
MOST_SHARED = 0.3  # correlation between two blocks' noise, over `gamma`


class Matches(NamedTuple):
    """One channel to match on. Matching on it again gives the same groups."""

    noisy: np.ndarray
    power: np.ndarray
    pilot: np.ndarray | None
    avoided: Displacements


def is_white(power: np.ndarray) -> bool:
    """Whether the noise is as strong at every frequency."""
    return bool((np.ptp(power, axis=(0, 1)) <= 1e-6 * power.max(axis=(0, 1))).all())


def _sharing_noise(power: np.ndarray, theirs: BM3DProfile) -> Displacements:
    """Return the displacements at which noise is most alike, in order: at most a quarter of the search window."""
    radius = min(max(theirs.search_window_ht, theirs.search_window_wiener), min(power.shape) - 1) // 2
    near = np.arange(-radius, radius + 1)
    covariance = np.fft.ifft2(power).real
    shared = covariance[near[:, None], near] * theirs.gamma / max(covariance[0, 0], 1e-300)
    shared[radius, radius] = 0
    found = shared > max(MOST_SHARED, np.quantile(shared, 1 - MAX_AVOIDED_SHARE))
    displacements = np.argwhere(found)[np.argsort(-shared[found], kind="stable")] - radius
    return tuple(map(tuple, displacements.tolist()))


def matches_for(z: np.ndarray, power: np.ndarray, theirs: BM3DProfile, pilot: np.ndarray | None) -> Matches:
    """Return what the hard pass matches on or, given a pilot, the Wiener pass."""
    from scipy import fft

    noisy, power, first = z[..., :1].astype(float), power[..., :1], None if pilot is None else pilot[..., :1].copy()
    if is_white(power):
        return Matches(noisy, power[:1, :1], first, ())
    whole = resized(power, z.shape)
    avoided = _sharing_noise(whole[..., 0], theirs)
    if pilot is not None:
        return Matches(noisy, power, first, avoided)
    spectrum = fft.fft2(noisy - noisy.mean(), axes=(0, 1)) / (whole + DAMPED_FROM * whole.mean())
    damped = fft.ifft2(spectrum, axes=(0, 1)).real * (whole.min() + DAMPED_FROM * whole.mean())
    return Matches(damped, whole.mean(keepdims=True), None, avoided)
