"""Coarser scales: a blotch of noise that is wider than a block fits one at half size."""

from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from ..backends.base import Backend
from ..backends.resampling import Resampling
from ..profiles import Profile
from .steps import Normalised, Reach, Step, grid_of, reach_of, run_steps

SCALES_FROM = (30, 62)  # on a 0..255 scale, for a second and a third scale
_COARSE = Profile(hard_radius=7, hard_group=16, wiener_block=8, wiener_radius=7, wiener_group=8, stack_planes=3)
SHARE = 0.7  # of the coarse result's low frequencies, in the mix
_LANCZOS = np.sinc(np.arange(-5.5, 6) / 2) * np.sinc(np.arange(-5.5, 6) / 6)
_LANCZOS /= _LANCZOS.sum()
# Bicubic interpolation a quarter of a pixel back, after a blur: the coarse result is poorest in its finest detail.
_SOFT_CUBIC = np.append(np.convolve(np.array([-3, 29, 111, -9]) / 128, [0.2, 0.6, 0.2]), 0)
HALVE = Resampling((tuple(_LANCZOS.tolist()),), stride=2, lead=5)
DOUBLE = Resampling((tuple(_SOFT_CUBIC.tolist()), tuple(_SOFT_CUBIC[::-1].tolist())), lead=3)


@dataclass(frozen=True)
class CoarserScale(Step):
    """Denoises the planes at half size by `steps`, and mixes the low frequencies of that into the estimate."""

    steps: tuple[Step, ...]

    @property
    def grid(self) -> int:  # type: ignore[override]
        return 2 * grid_of(self.steps)

    @property
    def spans_planes(self) -> bool:  # type: ignore[override]
        return any(step.spans_planes for step in self.steps)

    def reach(self, before: Reach) -> Reach:
        inner = reach_of(self.steps, Reach(levels=-(-before.levels // 2)))
        sources = max(before.estimate, before.noisy + 2 * inner.estimate)
        return before._replace(estimate=sources + HALVE.lead + 1 + 2 * DOUBLE.lead)

    def floats_per_pixel(self, channels: int) -> float:
        return 3 * channels + max(step.floats_per_pixel(channels) for step in self.steps) / 4

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        (height, width), (top, left) = planes.noisy.shape[2:], planes.origin
        half = (height + 1) // 2, (width + 1) // 2
        # Halving also halves white noise. The gain brings it back to a sigma of 1.
        noisy = backend.resample(planes.noisy, HALVE, half, gain=2)
        measured = replace(planes.measured, covariance=halved_covariance(planes.measured.covariance))
        halved = Normalised(
            noisy=noisy,
            measured=measured,
            origin=(top // 2, left // 2),
            levels=None if planes.levels is None else planes.levels.halved(),
        )
        coarse = run_steps(backend, self.steps, halved).estimate
        difference = backend.resample(planes.estimate, HALVE, half, coarse, gain=-2)
        return replace(
            planes, estimate=backend.resample(difference, DOUBLE, (height, width), planes.estimate, SHARE / 2)
        )


@cache
def _halving(lags: int) -> np.ndarray:
    overlap = np.correlate(_LANCZOS, _LANCZOS, "full")
    apart = np.subtract.outer(2 * np.arange(lags), np.arange(lags)) - lags // 2
    return 2 * np.interp(apart, np.arange(len(overlap)) - len(_LANCZOS) + 1, overlap, 0, 0)


def halved_covariance(covariance: np.ndarray) -> np.ndarray:
    """Return the autocovariance of noise at the next scale. White noise stays white."""
    lags = covariance.shape[-1]
    return covariance if lags == 1 else _halving(lags) @ covariance @ _halving(lags).T


def automatic_scales(heaviness: float) -> int:
    """Return at how many sizes an image is denoised, if the profile does not say."""
    return 1 + sum(heaviness > start for start in SCALES_FROM)


@lru_cache(maxsize=64)
def for_coarser_scales(profile: Profile) -> Profile:
    """Return the parameters for the halved images: a short search, unless the profile's own is shorter."""
    return replace(profile, scales=None, regions=0) if profile.hard_radius < _COARSE.hard_radius else _COARSE
