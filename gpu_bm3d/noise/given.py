"""Check the arguments `sigma` and `noise`, and turn them into a description of each image's noise."""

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

# One of: sigmas of ``(images, channels)``, which is the quick path for white noise; a map; or, for each image, a model
# or the kind of noise to estimate. A stack counts as one image, except in a map, which has an entry for each plane.
NoisePerImage: TypeAlias = np.ndarray | SigmaMap | Sequence[Noise | str]


def noise_of_slab(noise: NoisePerImage, entry: int, planes: slice, length: int) -> NoisePerImage:
    """Return the noise of some `planes` of stack number `entry`, in a batch of stacks of `length` planes each."""
    if isinstance(noise, SigmaMap):
        first_plane = entry * length
        return noise[first_plane + planes.start : first_plane + planes.stop]
    return noise[entry : entry + 1]


def check_noise(sigma: Any, noise: Any) -> None:
    """Raise if `sigma` or `noise` is invalid for any image, or if both are given."""
    _check_types(sigma, noise)
    if sigma is not None:
        _as_sigmas(sigma)


def check_sigmas(sigmas: Array) -> None:
    """Raise if any sigma is negative, NaN or infinite."""
    if count_missing(sigmas)[0]:
        raise ValueError("sigma holds NaN or infinity; give finite values")
    if sigmas.size and sigmas.min() < 0:
        raise ValueError("sigma is negative; give the noise's standard deviation, or None to estimate it")


def noise_per_image(sigma: Any, noise: Any, layout: Layout, lazy: bool = False) -> NoisePerImage:
    """Check the arguments `sigma` and `noise`, and lay them out like the images.

    A lazy map of sigma is computed here, unless the images are `lazy` too.
    """
    _check_types(sigma, noise)
    if sigma is None:
        return [noise or "auto"] * math.prod(layout.batch)
    if isinstance(sigma, float | int) and not isinstance(sigma, bool) and 0 <= sigma < math.inf:
        return np.full(_images_and_channels(layout), float(sigma))

    sigma = _as_sigmas(sigma)
    if sigma.ndim != len(layout.shape):
        return _along_batch_and_channels(_computed(sigma), layout)
    if arrays.is_lazy(sigma) and not lazy:
        sigma = _computed(sigma)
    return _along_all_axes(sigma, layout)


def one_sigma_each(sigma: Any, layout: Layout) -> np.ndarray:
    """Return sigmas of ``(images, channels)``, for a method that cannot follow a map."""
    sigmas = noise_per_image(sigma, None, layout)
    if not isinstance(sigmas, np.ndarray):
        raise ValueError("this method takes one sigma for each image and channel; only denoise follows a map")
    return sigmas


def _check_types(sigma: Any, noise: Any) -> None:
    if isinstance(sigma, Noise | str):
        raise TypeError(f"sigma must be a number or an array; pass {sigma!r} as noise=")
    if sigma is not None and noise is not None:
        raise ValueError("sigma and noise both describe the noise; give only one")
    if isinstance(noise, str):
        checks.choice("noise", noise, NOISE_KINDS)
    elif noise is not None and not isinstance(noise, Noise):
        raise TypeError(f"noise must be a noise model or one of {', '.join(NOISE_KINDS)}; pass a number as sigma")


def _as_sigmas(sigma: Any) -> Array:
    """Return `sigma` as a checked array on the host, or as a lazy array that has yet to be checked."""
    may_be_map = getattr(sigma, "ndim", 0) > 1  # then it may be large, so it is not copied
    values = wrappers.unwrap(sigma, "sigma") if may_be_map else checks.real_array("sigma", sigma)
    if not arrays.is_lazy(values):
        values = arrays.to_host(values)
        check_sigmas(values)
    return values


def _computed(sigmas: Array) -> np.ndarray:
    """Return a result of `_as_sigmas` in memory, checked and in float64."""
    values = np.asarray(sigmas, float)
    if arrays.is_lazy(sigmas):
        check_sigmas(values)
    return values


def _images_and_channels(layout: Layout) -> tuple[int, int]:
    """Count the images, of which a stack is one, and their channels."""
    return math.prod(layout.batch), layout.ordered[-3]


def _along_batch_and_channels(sigma: np.ndarray, layout: Layout) -> np.ndarray:
    """Broadcast a sigma that lacks the spatial axes to ``(images, channels)``."""
    images, channels = _images_and_channels(layout)
    try:
        sigmas = np.broadcast_to(sigma, layout.sigma_shape).reshape(images, channels)
    except ValueError:
        raise ValueError(
            f"sigma has shape {sigma.shape}, which does not broadcast to the image's batch and channel axes, "
            f"{layout.sigma_shape}; give one number, or an array with all {len(layout.shape)} of the image's axes, "
            f"such as {_suggested_shape(layout)}. For a power spectrum use noise=CorrelatedNoise(spectrum=...)"
        ) from None

    is_ambiguous = sigma.shape == (channels,) == layout.batch[-1:]
    if is_ambiguous and np.ptp(sigma) > 0:
        checks.warn(
            f"sigma of shape {sigma.shape} is taken as one for each channel, though the batch is as long. Give it "
            f"the shape {_suggested_shape(layout)} for one for each image, or {(1, channels)} for each channel"
        )
    return sigmas


def _suggested_shape(layout: Layout) -> tuple[int, ...]:
    """Return the shape of a sigma for each image of a batch; or, if there is no batch, the shape of a map."""
    axes = [axis for axis in range(len(layout.shape)) if axis not in (layout.channel_axis, layout.plane_axis)]
    batch_axes = axes[:-2]
    varying_axes = batch_axes or axes
    return tuple(side if axis in varying_axes else 1 for axis, side in enumerate(layout.shape))


def _along_all_axes(sigma: Array, layout: Layout) -> np.ndarray | SigmaMap:
    """Lay out a sigma that has all the image's axes. It is a map if it varies between pixels or planes."""
    if any(length not in (1, side) for length, side in zip(sigma.shape, layout.shape, strict=True)):
        raise ValueError(
            f"sigma has shape {sigma.shape}, which does not broadcast to the image's, {layout.shape}; "
            "give each axis the image's length, or 1"
        )
    images, channels = _images_and_channels(layout)
    if 0 in layout.shape:
        return np.zeros((images, channels))

    sigma_layout = replace(layout, shape=sigma.shape)
    values = sigma_layout.in_order(sigma)
    is_map = math.prod(sigma.shape) > math.prod(_images_and_channels(sigma_layout))
    if not is_map:
        sigmas = _computed(values).reshape(*sigma_layout.batch, -1)
        return np.broadcast_to(sigmas, (*layout.batch, channels)).reshape(images, channels)

    leading_shape = layout.ordered[:-3]  # the batch's axes, and a stack's planes
    map_shape = sigma_layout.ordered[-3:]
    varies_between_images = math.prod(sigma_layout.ordered[:-3]) > 1
    if varies_between_images:
        values = np.broadcast_to(values, leading_shape + map_shape)
    return SigmaMap(values=values.reshape(-1, *map_shape), images=math.prod(leading_shape), channels=channels)
