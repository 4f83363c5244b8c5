"""The door: what the caller says of the noise becomes sigmas, a map of them, or a model or a name for each image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from ..backends.missing_values import count_missing
from ..common import arrays, checks, wrappers
from ..common.arrays import Array
from ..common.layout import Layout
from .models import KINDS, Noise

MAP_SAMPLES = 48  # along a side of a map, from which its typical sigma is found
TYPICAL_QUANTILE = 0.75  # of a level that varies. Matching suffers more from too low a sigma than from too high


def quantiles_above(values: np.ndarray, least: np.ndarray | float, shares: Sequence[float]) -> np.ndarray:
    """Return quantiles along the last axis, of the values above `least`; or the largest, if there are none."""
    ranked, last = np.sort(values), values.shape[-1] - 1
    skipped = np.minimum(np.count_nonzero(ranked <= least, axis=-1, keepdims=True), last)
    places = skipped + (last - skipped) * np.array(shares)
    return np.take_along_axis(ranked, places.astype(int), axis=-1).astype(float)


@dataclass(frozen=True)
class SigmaMap:
    """A sigma for each pixel of some images, or of the planes of some stacks."""

    values: Array  # (images, channels, height, width), or 1 along an axis where it does not vary. On the host, or lazy
    images: int
    channels: int
    is_sample: bool = False  # whether its values are only some of a map's, in a row

    @classmethod
    def of_sample(cls, sample: np.ndarray) -> Self:
        """Return the map of one image that has these ``(channels, values)``."""
        return cls(values=sample[None, :, None], images=1, channels=len(sample), is_sample=True)

    def __getitem__(self, part: slice) -> Self:
        """Return the map of some of the images."""
        values = self.values[part] if len(self.values) > 1 else self.values
        return replace(self, values=values, images=len(range(self.images)[part]))

    def sampled(self) -> Self:
        """Return a small map with the same typical sigmas, which is all that a plan needs."""
        if self.is_sample:
            return self
        down, across = (-(-side // MAP_SAMPLES) for side in self.values.shape[2:])
        sample = self.values[:, :, ::down, ::across].reshape(*self.values.shape[:2], 1, -1)
        missed = self.values.max(axis=(2, 3), keepdims=True) * (sample.max(axis=3, keepdims=True) == 0)
        return replace(self, values=np.concatenate([sample, missed], axis=3), is_sample=True)

    def typical(self) -> np.ndarray:
        """Return ``(images, channels)`` sigmas, which are 0 only where the whole map is."""
        sample = self.sampled().values
        found = quantiles_above(sample.reshape(*sample.shape[:2], -1), 0, [TYPICAL_QUANTILE])[..., 0]
        return np.broadcast_to(found, (self.images, self.channels))


# An array is ``(images, channels)`` sigmas: the quick path for white noise. A stack counts as one image,
# except in a map.
NoisePerImage: TypeAlias = np.ndarray | SigmaMap | Sequence[Noise | str]


def noise_of_slab(noise: NoisePerImage, entry: int, planes: slice, length: int) -> NoisePerImage:
    """Return the noise of some planes of one of a batch's stacks, which each have `length`."""
    if isinstance(noise, SigmaMap):
        return noise[entry * length + planes.start : entry * length + planes.stop]
    return noise[entry : entry + 1]


def check_noise(sigma: Any, noise: Any) -> None:
    """Raise unless at most one of the two describes the noise."""
    _check_noise(sigma, noise)
    if sigma is not None:
        _as_sigmas(sigma)


def _check_noise(sigma: Any, noise: Any) -> None:
    if isinstance(sigma, Noise | str):
        raise TypeError(f"sigma must be a number or an array; pass {sigma!r} as noise=")
    if sigma is not None and noise is not None:
        raise ValueError("sigma and noise both describe the noise; give only one")
    if isinstance(noise, str):
        checks.choice("noise", noise, KINDS)
    elif noise is not None and not isinstance(noise, Noise):
        raise TypeError(f"noise must be a noise model or one of {', '.join(KINDS)}; pass a number as sigma")


def check_sigmas(sigmas: Array) -> None:
    """Raise unless all are finite and none is negative."""
    if count_missing(sigmas)[0]:
        raise ValueError("sigma holds NaN or infinity; give finite values")
    if sigmas.size and sigmas.min() < 0:
        raise ValueError("sigma is negative; give the noise's standard deviation, or None to estimate it")


def _as_sigmas(sigma: Any) -> Array:
    """Return a checked array on the host, or a lazy one. What may be a map is not copied."""
    values = wrappers.unwrap(sigma, "sigma") if getattr(sigma, "ndim", 0) > 1 else checks.real_array("sigma", sigma)
    if not arrays.is_lazy(values):
        values = arrays.to_host(values)
        check_sigmas(values)
    return values


def _computed(sigmas: Array) -> np.ndarray:
    values = np.asarray(sigmas, float)
    if arrays.is_lazy(sigmas):
        check_sigmas(values)
    return values


def noise_per_image(sigma: Any, noise: Any, layout: Layout, lazy: bool = False) -> NoisePerImage:
    """Check the arguments `sigma` and `noise`, and lay them out like the images. Beside `lazy` ones, a map stays so."""
    _check_noise(sigma, noise)
    images, channels = math.prod(layout.batch), layout.ordered[-3]
    if sigma is None:
        return [noise or "auto"] * images
    if isinstance(sigma, float | int) and not isinstance(sigma, bool) and 0 <= sigma < math.inf:
        return np.full((images, channels), float(sigma))
    sigma = _as_sigmas(sigma)
    if sigma.ndim == len(layout.shape):
        return _along_the_images_axes(sigma if lazy or not arrays.is_lazy(sigma) else _computed(sigma), layout)
    sigma = _computed(sigma)
    try:
        sigmas = np.broadcast_to(sigma, layout.sigma_shape).reshape(images, channels)
    except ValueError:
        raise ValueError(
            f"sigma has shape {sigma.shape}, which does not broadcast to the image's batch and channel axes, "
            f"{layout.sigma_shape}; give one number, or an array with all {len(layout.shape)} of the image's axes, "
            f"such as {_one_for_each_image(layout)}. For a power spectrum use noise=CorrelatedNoise(spectrum=...)"
        ) from None
    if sigma.shape == (channels,) == layout.batch[-1:] and np.ptp(sigma):
        checks.warn(
            f"sigma of shape {sigma.shape} is taken as one for each channel, though the batch is as long. Give it "
            f"the shape {_one_for_each_image(layout)} for one for each image, or {(1, channels)} for each channel"
        )
    return sigmas


def _one_for_each_image(layout: Layout) -> tuple[int, ...]:
    """Return the shape of a sigma for each image of a batch, or else of a map."""
    others = [axis for axis in range(len(layout.shape)) if axis not in (layout.channel_axis, layout.plane_axis)]
    kept = others[:-2] or others
    return tuple(side if axis in kept else 1 for axis, side in enumerate(layout.shape))


def _along_the_images_axes(sigma: Array, layout: Layout) -> np.ndarray | SigmaMap:
    if any(own not in (1, side) for own, side in zip(sigma.shape, layout.shape, strict=True)):
        raise ValueError(
            f"sigma has shape {sigma.shape}, which does not broadcast to the image's, {layout.shape}; "
            "give each axis the image's length, or 1"
        )
    own = replace(layout, shape=sigma.shape)
    entries, channels = math.prod(layout.batch), layout.ordered[-3]
    if not math.prod(layout.shape):
        return np.zeros((entries, channels))
    values = own.in_order(sigma)
    if math.prod(own.ordered) == math.prod(own.batch) * own.ordered[-3]:  # no pixel or plane has a sigma of its own
        sigmas = _computed(values).reshape(*own.batch, -1)
        return np.broadcast_to(sigmas, (*layout.batch, channels)).reshape(entries, channels)
    if math.prod(own.ordered[:-3]) > 1:
        values = np.broadcast_to(values, layout.ordered[:-3] + own.ordered[-3:])
    return SigmaMap(
        values=values.reshape(-1, *own.ordered[-3:]), images=math.prod(layout.ordered[:-3]), channels=channels
    )


def one_sigma_each(sigma: Any, layout: Layout) -> np.ndarray:
    """Return ``(images, channels)`` sigmas, for a method that cannot follow a map."""
    sigmas = noise_per_image(sigma, None, layout)
    if not isinstance(sigmas, np.ndarray):
        raise ValueError("this method takes one sigma for each image and channel; only denoise follows a map")
    return sigmas
