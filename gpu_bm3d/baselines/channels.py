"""Give a denoiser of one channel the shapes, dtypes and colour handling of `gpu_bm3d.denoise`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends.missing_values import check_finite
from ..common import arrays, wrappers
from ..common.colour import OPPONENT, mix_channels
from ..common.dtypes import cast
from ..common.layout import Layout
from ..estimating import estimate_sigma
from ..noise.given import one_sigma_each


def for_each_channel(
    method: Callable[[np.ndarray], np.ndarray], image: Any, sigma: Any, channel_axis: int | None, opponent: bool = True
) -> np.ndarray:
    """Denoise each channel of each image by itself.

    Parameters
    ----------
    method
        Denoises a ``(height, width)`` array of float64, which has a mean of 0 and noise of sigma 1.
    image, sigma, channel_axis
        As for `gpu_bm3d.denoise`, except that sigma cannot be a map. A channel whose sigma is 0 is left alone.
    opponent
        Whether three channels are taken for RGB, and denoised as opponent colours.

    Returns
    -------
    numpy.ndarray
        Of the image's shape and dtype.
    """
    array = arrays.to_host(wrappers.unwrap(image))
    layout = Layout.of(array.shape, channel_axis)
    check_finite(array, remedy="replace them")
    if not array.size:
        return array.copy()
    if sigma is None:
        sigma = estimate_sigma(array, channel_axis=channel_axis)
    sigmas = one_sigma_each(sigma, layout)

    batch = layout.as_batch(array).astype(np.float64)
    in_opponent_colours = opponent and batch.shape[1] == 3
    if in_opponent_colours:
        batch = mix_channels(np, batch, OPPONENT)
        sigmas = np.sqrt(sigmas**2 @ OPPONENT.T**2)  # the variances of independent channels add
    for index in np.ndindex(sigmas.shape):
        if sigmas[index]:
            batch[index] = _at_unit_sigma(method, batch[index], sigmas[index])
    if in_opponent_colours:
        batch = mix_channels(np, batch, OPPONENT.T)
    return np.ascontiguousarray(cast(np, layout.from_batch(batch), array.dtype))


def _at_unit_sigma(method: Callable[[np.ndarray], np.ndarray], channel: np.ndarray, sigma: Any) -> np.ndarray:
    offset = channel.mean()
    denoised = method((channel - offset) / sigma)
    return denoised.reshape(channel.shape) * sigma + offset  # scikit-image may drop an axis of length 1
