"""Filter an image of many bands as its principal components, of which few hold more than noise."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from .outliers import OUTLIER_REACH, find_outliers
from .steps import Normalised, Reach, Step, grid_of, reach_of, run_steps


@dataclass(frozen=True)
class InComponents(Step):
    """Runs `steps` on the first `count` components. The others are dropped, except where they hold an outlier."""

    count: int
    steps: tuple[Step, ...]
    grain: float = 0.0  # the share of the other components that is kept everywhere, for a strength below 1

    @property
    def grid(self) -> int:  # type: ignore[override]
        return grid_of(self.steps)

    @property
    def spans_planes(self) -> bool:  # type: ignore[override]
        return any(step.spans_planes for step in self.steps)

    def reach(self, before: Reach) -> Reach:
        inner = reach_of(self.steps, before)
        return inner._replace(estimate=inner.estimate + OUTLIER_REACH)

    def floats_per_pixel(self, channels: int) -> float:
        while_filtering = 2 * channels + max(step.floats_per_pixel(self.count) for step in self.steps)
        while_finding_outliers = 6 * channels
        return max(while_filtering, while_finding_outliers)

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        xp = backend.xp
        measured = normalised.measured
        noisy = normalised.noisy

        # The axes are those of the bands once each is scaled to a noise of sigma 1.
        sigmas = np.sqrt(measured.variance)
        gains = np.divide(1, sigmas, out=np.zeros_like(sigmas), where=sigmas > 0)
        axes = np.asarray(measured.axes)[:, : self.count]
        forward = axes * gains[:, None]
        inverse = (axes * sigmas[:, None]).swapaxes(1, 2)
        means = _per_channel(xp, measured.means)

        def to_bands(components: Array) -> Array:
            """Take each dropped component to be at its mean, which is not 0."""
            return _mix(xp, inverse, components - _mix(xp, forward, means)) + means

        components = _to_components(xp, forward, normalised)
        estimate = to_bands(run_steps(backend, self.steps, components).estimate)

        removed = (noisy - estimate) * _per_channel(xp, gains)
        outliers = find_outliers(backend, removed, components.measured.covariance[:, 0])
        estimate += outliers.wide_means * _per_channel(xp, sigmas * (1 - self.grain))
        if self.grain:
            dropped = noisy - to_bands(components.noisy)
            estimate += np.float32(self.grain) * dropped
        return replace(normalised, estimate=xp.where(outliers.is_outlier, noisy, estimate))


def _to_components(xp: Any, forward: np.ndarray, bands: Normalised) -> Normalised:
    """Return the images in components, with their noise to match. `forward` is ``(images, components, channels)``."""
    covariance = np.einsum("nkc,ncij->nkij", forward**2, bands.measured.covariance)
    measured = replace(bands.measured, covariance=covariance, first_is_luminance=True)

    levels = bands.levels
    if levels is not None:
        mean_level = levels.values.mean(axis=1, keepdims=True)
        levels = replace(levels, values=mean_level.repeat(forward.shape[1], axis=1))

    noisy = _mix(xp, forward, bands.noisy)
    estimate = None if bands.estimate is None else _mix(xp, forward, bands.estimate)
    return replace(bands, noisy=noisy, estimate=estimate, measured=measured, levels=levels)


def _mix(xp: Any, matrices: np.ndarray, images: Array) -> Array:
    """Multiply each image's channels by its own matrix."""
    count, channels, height, width = images.shape
    pixels = xp.ascontiguousarray(images).reshape(count, channels, -1)
    mixed = xp.asarray(matrices.astype(np.float32)) @ pixels
    return mixed.reshape(count, -1, height, width)


def _per_channel(xp: Any, table: Any) -> Array:
    """Return a table of ``(images, channels)`` on the device, as float32 that broadcasts over the pixels."""
    return xp.asarray(np.asarray(table, np.float32))[..., None, None]
