"""The door: what the caller says of the noise becomes sigmas, a map of them, or a model or a name for each image."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..backends.missing_values import count_missing
from ..common import arrays, checks, wrappers
from ..common.arrays import Array
from ..common.layout import Layout
from .models import NOISE_KINDS, Noise
from .sigma_maps import SigmaMap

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
        checks.choice("noise", noise, NOISE_KINDS)
    elif noise is not None and not isinstance(noise, Noise):
        raise TypeError(f"noise must be a noise model or one of {', '.join(NOISE_KINDS)}; pass a number as sigma")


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
