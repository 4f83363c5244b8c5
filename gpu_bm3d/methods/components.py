"""Many bands are filtered as their principal components, of which few hold more than noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..backends.mirroring import mirror
from ..backends.resampling import Resampling
from ..common.arrays import Array
from .neighbourhoods import box_sum
from .steps import Normalised, Reach, Step, grid_of, reach_of, run_steps

SURPRISE = 4.3  # standard deviations, by which what was removed must stand out to be put back
PATCH = 9  # pixels along a side of
_AROUND = Resampling(taps=((1 / PATCH,) * PATCH,), lead=PATCH // 2)  # the mean that it must stand out from


@dataclass(frozen=True)
class InComponents(Step):
    """Runs `steps` on the first `count` components. Of the others, only what is rare and strong is kept."""

    count: int
    steps: tuple[Step, ...]
    grain: float = 0.0  # the share of those others that is kept everywhere

    @property
    def grid(self) -> int:  # type: ignore[override]
        return grid_of(self.steps)

    @property
    def spans_planes(self) -> bool:  # type: ignore[override]
        return any(step.spans_planes for step in self.steps)

    def reach(self, before: Reach) -> Reach:
        inner = reach_of(self.steps, before)
        return inner._replace(estimate=inner.estimate + 3 * _AROUND.lead + 1)

    def floats_per_pixel(self, channels: int) -> float:
        inner = max(step.floats_per_pixel(self.count) for step in self.steps)
        return max(2 * channels + inner, 6 * channels)

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        xp, measured = backend.xp, planes.measured
        sigmas = np.sqrt(_at_lags(measured.covariance, 0)[..., 0])  # (images, channels)
        gains = np.divide(1, sigmas, out=np.zeros_like(sigmas), where=sigmas > 0)
        axes = np.asarray(measured.axes)[:, : self.count]
        forward = axes * gains[:, None]
        inverse = (axes * sigmas[:, None]).swapaxes(1, 2)

        covariance = np.einsum("nkc,ncij->nkij", forward**2, measured.covariance)
        levels = planes.levels
        if levels is not None:
            levels = replace(levels, values=levels.values.mean(axis=1, keepdims=True).repeat(self.count, axis=1))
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
        is_rare, patches = _standing_out(backend, removed, covariance[:, 0])
        estimate += patches * xp.asarray((sigmas * (1 - self.grain)).astype(np.float32))[..., None, None]
        if self.grain:
            in_strong = _mixed(xp, inverse, components.noisy - _mixed(xp, forward, means)) + means
            estimate += np.float32(self.grain) * (planes.noisy - in_strong)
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


def _mirrored_variance(side: int) -> np.ndarray:
    """Return the factor on the variance of a patch's mean at each place of an axis. Mirrored pixels count twice."""
    taken = mirror(np.arange(side)[:, None] + np.arange(PATCH) - _AROUND.lead, side)
    return (taken[:, :, None] == taken[:, None]).sum(axis=(1, 2)).astype(np.float32) / PATCH


def _standing_out(backend: Backend, removed: Array, covariance: np.ndarray) -> tuple[Array, Array]:
    """Find what was removed and is too strong to be noise.

    Return which pixels are, alone or in a square of 3x3; and the mean of larger patches that are.
    """
    xp, channels, size = backend.xp, removed.shape[1], removed.shape[2:]
    spread = 2 / (9 * channels)
    most = np.float32((1 - spread + SURPRISE * spread**0.5) ** 3)  # Wilson and Hilferty's quantile of chi squared
    energy = (removed * removed).sum(axis=1, keepdims=True)
    limit = most * backend.resample(energy, _AROUND, size)

    def stands_out(means: Array, side: int, limit: Array) -> Array:
        overlaps = (side - np.abs(np.arange(1 - side, side))) / side**2
        variance = _at_lags(covariance, side - 1) @ np.outer(overlaps, overlaps).ravel()  # of noise, in such a mean
        scale = xp.asarray(variance.astype(np.float32))[:, None, None, None]
        return ((means * means).sum(axis=1, keepdims=True) > scale * limit).astype(np.float32)

    is_rare = (energy > limit) | (box_sum(xp, stands_out(box_sum(xp, removed) / 9, 3, limit)) > 0)
    means = backend.resample(xp.where(is_rare, np.float32(0), removed), _AROUND, size)
    at_edges = xp.asarray(np.outer(*map(_mirrored_variance, size)))
    return is_rare, means * (backend.resample(stands_out(means, PATCH, limit * at_edges), _AROUND, size) > 0)
