"""Add known noise to a clean image."""

from typing import Any

import numpy as np

from ..common import arrays, wrappers
from ..common.layout import Layout
from ..noise.given import check_noise, noise_per_image
from ..noise.models import Noise
from ..noise.sigma_maps import SigmaMap


def add_noise(
    image: Any, sigma: Any = None, *, noise: Noise | None = None, channel_axis: int | None = None, seed: int = 0
) -> np.ndarray:
    """Return a noisy copy of an image.

    Parameters
    ----------
    image, sigma, channel_axis
        As for `gpu_bm3d.denoise`. The channel axis matters only to noise that differs by channel or is correlated.
    noise : noise model, optional
        In place of `sigma`.
    seed : int
        The same seed gives the same noise.

    Returns
    -------
    numpy.ndarray
        Floats in the image's units, neither clipped nor rounded.

    Examples
    --------
    >>> import numpy as np
    >>> from gpu_bm3d.experiments import add_noise
    >>> round(float(add_noise(np.zeros((200, 200), np.uint8), 25).std()))
    25
    """
    check_noise(sigma, noise)
    if sigma is None and not isinstance(noise, Noise):
        raise TypeError("say what noise to add: give sigma, or a noise model as noise=")
    clean = arrays.to_host(wrappers.unwrap(image))
    rng = np.random.default_rng(seed)
    if noise is None and np.ndim(sigma) == 0:  # which needs no layout, so any shape will do
        noisy = clean + float(sigma) * rng.standard_normal(clean.shape)
    else:
        layout = Layout.of(clean.shape, channel_axis)
        batch = layout.as_batch(clean).astype(np.float64)
        if noise is None:
            noisy_batch = batch + _sigmas_for_batch(sigma, layout) * rng.standard_normal(batch.shape)
        else:
            noisy_batch = noise._corrupt(batch, rng)
        noisy = layout.from_batch(noisy_batch)
    return noisy.astype(np.result_type(clean.dtype, np.float32), order="C")


def _sigmas_for_batch(sigma: Any, layout: Layout) -> np.ndarray:
    """Return an array of sigmas in a shape that broadcasts to ``(images, channels, height, width)``."""
    sigmas = noise_per_image(sigma, None, layout)
    if isinstance(sigmas, SigmaMap):
        return np.asarray(sigmas.values)
    return np.asarray(sigmas)[..., None, None]
