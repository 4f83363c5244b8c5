"""Denoise at coarser scales too: a blotch of noise that is wider than a block fits in one at half size."""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from ..backends.base import Backend
from ..backends.resampling import Resampling
from ..profiles import Profile
from .steps import Normalised, Reach, Step, grid_of, reach_of, run_steps

MORE_SCALES_ABOVE = (30, 62)  # the heaviness above which an image gets a second scale, and a third
COARSE_SHARE = 0.7  # of the low frequencies, that come from the coarser scale; the rest stay the estimate's own
# A short search, which keeps the coarser scales cheap.
_COARSE_PROFILE = Profile(hard_radius=7, hard_group=16, wiener_block=8, wiener_radius=7, wiener_group=8, stack_planes=3)
_HALVING_GAIN = 2  # halving an image also halves the sigma of white noise, which this brings back to 1


def _lanczos_taps() -> np.ndarray:
    """Return the 12 taps of the Lanczos filter with three lobes that halves an image."""
    distances = np.arange(-5.5, 6)  # in input pixels, from the middle of a pair
    taps = np.sinc(distances / 2) * np.sinc(distances / 6)
    return taps / taps.sum()


def _soft_cubic_taps() -> np.ndarray:
    """Return 7 taps that interpolate a quarter of a pixel before the middle one, and blur a little."""
    cubic = np.array([-3, 29, 111, -9]) / 128  # Catmull and Rom's spline
    blur = [0.2, 0.6, 0.2]  # since the coarse result is poorest in its finest detail
    return np.append(np.convolve(cubic, blur), 0)


_LANCZOS = _lanczos_taps()
_SOFT_CUBIC = _soft_cubic_taps()
HALVE = Resampling(taps=(tuple(_LANCZOS.tolist()),), stride=2, lead=5)
DOUBLE = Resampling(taps=(tuple(_SOFT_CUBIC.tolist()), tuple(_SOFT_CUBIC[::-1].tolist())), lead=3)


@dataclass(frozen=True)
class CoarserScale(Step):
    """Denoises the images at half size by `steps`, and mixes the low frequencies of that into the estimate."""

    steps: tuple[Step, ...]

    @property
    def grid(self) -> int:  # type: ignore[override]
        return 2 * grid_of(self.steps)

    @property
    def spans_planes(self) -> bool:  # type: ignore[override]
        return any(step.spans_planes for step in self.steps)

    def reach(self, before: Reach) -> Reach:
        at_half_size = reach_of(self.steps, Reach(levels=math.ceil(before.levels / 2)))
        sources = max(before.estimate, before.noisy + 2 * at_half_size.estimate)
        resampling = HALVE.lead + 1 + 2 * DOUBLE.lead
        return before._replace(estimate=sources + resampling)

    def floats_per_pixel(self, channels: int) -> float:
        at_half_size = max(step.floats_per_pixel(channels) for step in self.steps)
        return 3 * channels + at_half_size / 4

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        fine = normalised.estimate
        coarse = run_steps(backend, self.steps, _halve(backend, normalised)).estimate
        # What the coarse estimate has, less what the fine one has at that size.
        difference = backend.resample(fine, HALVE, coarse.shape[2:], base=coarse, gain=-_HALVING_GAIN)
        mixed = backend.resample(difference, DOUBLE, fine.shape[2:], base=fine, gain=COARSE_SHARE / _HALVING_GAIN)
        return replace(normalised, estimate=mixed)


def _halve(backend: Backend, normalised: Normalised) -> Normalised:
    """Return the noisy images at half size, normalised again, and with no estimate."""
    height, width = normalised.noisy.shape[2:]
    top, left = normalised.origin
    size = math.ceil(height / 2), math.ceil(width / 2)
    measured = normalised.measured
    return Normalised(
        noisy=backend.resample(normalised.noisy, HALVE, size, gain=_HALVING_GAIN),
        measured=replace(measured, covariance=halved_covariance(measured.covariance)),
        origin=(top // 2, left // 2),
        levels=None if normalised.levels is None else normalised.levels.halved(),
    )


def halved_covariance(covariance: np.ndarray) -> np.ndarray:
    """Return the autocovariance ``(..., lags, lags)`` of the same noise at the next scale. White noise stays white."""
    lags = covariance.shape[-1]
    if lags == 1:
        return covariance
    matrix = _covariance_halving(lags)
    return matrix @ covariance @ matrix.T


@cache
def _covariance_halving(lags: int) -> np.ndarray:
    """Return the matrix that takes an autocovariance to the next scale along one axis."""
    autocorrelation = np.correlate(_LANCZOS, _LANCZOS, "full")
    filter_lags = np.arange(len(autocorrelation)) - (len(_LANCZOS) - 1)
    lag = np.arange(lags) - lags // 2
    coarse_less_fine = np.subtract.outer(2 * lag, lag)  # both in fine pixels
    return _HALVING_GAIN * np.interp(coarse_less_fine, filter_lags, autocorrelation, left=0, right=0)


def automatic_scales(heaviness: float) -> int:
    """Return at how many sizes an image is denoised, if the profile does not say."""
    return 1 + sum(heaviness > start for start in MORE_SCALES_ABOVE)


@lru_cache(maxsize=64)
def for_coarser_scales(profile: Profile) -> Profile:
    """Return the parameters for the halved images: a short search, unless the profile's own is shorter."""
    if profile.hard_radius < _COARSE_PROFILE.hard_radius:
        return replace(profile, scales=None, regions=0)
    return _COARSE_PROFILE
