"""Many bands are filtered as their principal components, of which few hold more than noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.base import Backend, Resampling
from ..backends.device import Array
from .missing import box_sum
from .steps import Planes, Reach, Step, grid_of, reach_of, run_steps

SURPRISE = 5.0  # standard deviations, by which what was removed must stand out to be put back
_AROUND = Resampling(taps=((1 / 9,) * 9,), lead=4)  # the mean that it must stand out from
_OVERLAPS = np.array([1, 2, 3, 2, 1]) / 3  # of two runs of three pixels, at each lag


@dataclass(frozen=True)
class InComponents(Step):
    """Runs `steps` on the first `count` components. Of the others, only what is rare and strong is kept."""

    count: int
    steps: tuple[Step, ...]

    @property
    def grid(self) -> int:  # type: ignore[override]
        return grid_of(self.steps)

    @property
    def spans_planes(self) -> bool:  # type: ignore[override]
        return any(step.spans_planes for step in self.steps)

    def reach(self, before: Reach) -> Reach:
        inner = reach_of(self.steps, before)
        return inner._replace(estimate=inner.estimate + _AROUND.lead + 1)

    def floats_per_pixel(self, channels: int) -> float:
        inner = max(step.floats_per_pixel(self.count) for step in self.steps)
        return max(2 * channels + inner, 6 * channels)

    def run(self, backend: Backend, planes: Planes) -> Planes:
        xp, measured = backend.xp, planes.measured
        sigmas = np.sqrt(_at_lags(measured.covariance, 0)[..., 0])  # (images, channels)
        gains = np.divide(1, sigmas, out=np.zeros_like(sigmas), where=sigmas > 0)
        axes = np.asarray(measured.axes)[:, : self.count]
        forward = axes * gains[:, None]
        inverse = (axes * sigmas[:, None]).swapaxes(1, 2)

        covariance = np.einsum("nkc,ncij->nkij", forward**2, measured.covariance)
        levels = planes.levels
        if levels is not None:
            levels = replace(levels, lattice=levels.lattice.mean(axis=1, keepdims=True).repeat(self.count, axis=1))
        components = replace(
            planes,
            noisy=_mixed(xp, forward, planes.noisy),
            estimate=None if planes.estimate is None else _mixed(xp, forward, planes.estimate),
            measured=replace(measured, covariance=covariance, first_is_luminance=True),
            levels=levels,
        )
        found = run_steps(backend, self.steps, components).estimate

        # What the weak components leave out goes to each band's mean, and not to its middle value.
        means = xp.asarray(np.asarray(measured.means, np.float32))[..., None, None]
        estimate = _mixed(xp, inverse, found - _mixed(xp, forward, means)) + means
        removed = (planes.noisy - estimate) * xp.asarray(gains.astype(np.float32))[..., None, None]
        is_rare = _stands_out(backend, removed, covariance[:, 0])
        return replace(planes, estimate=xp.where(is_rare, planes.noisy, estimate))


def _mixed(xp: Any, matrices: np.ndarray, planes: Array) -> Array:
    """Multiply each image's channels by its own matrix."""
    images, channels, *size = planes.shape
    mixed = xp.asarray(matrices.astype(np.float32)) @ xp.ascontiguousarray(planes).reshape(images, channels, -1)
    return mixed.reshape(images, -1, *size)


def _at_lags(covariance: np.ndarray, reach: int) -> np.ndarray:
    """Return the autocovariances within `reach` of lag 0, flattened."""
    padded = np.pad(covariance, [(0, 0)] * (covariance.ndim - 2) + [(reach, reach)] * 2)
    near = slice(covariance.shape[-1] // 2, covariance.shape[-1] // 2 + 2 * reach + 1)
    return padded[..., near, near].reshape(*covariance.shape[:-2], -1)


def _stands_out(backend: Backend, removed: Array, covariance: np.ndarray) -> Array:
    """Return the pixels, alone or in a square of 3x3, whose removed spectrum is too strong to be noise."""
    xp, channels = backend.xp, removed.shape[1]
    spread = 2 / (9 * channels)
    most = np.float32((1 - spread + SURPRISE * spread**0.5) ** 3)  # Wilson and Hilferty's quantile of chi squared
    energy = (removed * removed).sum(axis=1, keepdims=True)
    limit = most * backend.resample(energy, _AROUND, energy.shape[2:])

    in_square = 9 * _at_lags(covariance, 2) @ np.outer(_OVERLAPS, _OVERLAPS).ravel()  # noise's variance in a sum of 3x3
    sums = box_sum(xp, removed)
    squares = (sums * sums).sum(axis=1, keepdims=True) / xp.asarray(in_square.astype(np.float32))[:, None, None, None]
    return (energy > limit) | (box_sum(xp, (squares > limit).astype(np.float32)) > 0)
