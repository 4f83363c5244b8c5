"""The public functions that measure noise."""

from typing import Any

import numpy as np

from .common import checks, wrappers
from .common.layout import Layout
from .inputs.measured import measure_model, measure_sigmas
from .noise.models import NOISE_KINDS, Noise


def _as_batch(image: Any, channel_axis: int | None) -> tuple[Any, Layout]:
    """Return what the caller brought as ``(images, channels, height, width)``, and how its axes were laid out."""
    array = wrappers.unwrap(image)
    layout = Layout.of(array.shape, channel_axis)
    if not all(layout.ordered[-3:]):
        raise ValueError(f"image has shape {array.shape}, so no pixels to measure")
    return layout.as_batch(array), layout


def estimate_sigma(image: Any, *, channel_axis: int | None = None) -> Any:
    """Estimate the standard deviation of white Gaussian noise.

    It is measured in the finest frequencies of the flattest blocks. Blank borders,
    clipped areas and missing pixels are left out. Correlated noise reads low: use `estimate_noise`.

    Parameters
    ----------
    image : array
        An image or a batch, as for `denoise`.
    channel_axis : int, optional
        The axis of the channels, if there is one.

    Returns
    -------
    float or numpy.ndarray
        In the image's units. A float for one grey image; otherwise one value for each image and
        channel, in the shape that `denoise` takes as `sigma`.

    Examples
    --------
    >>> import numpy as np, gpu_bm3d
    >>> round(gpu_bm3d.estimate_sigma(np.random.default_rng(0).normal(100, 20, (256, 256))))
    20
    """
    batch, layout = _as_batch(image, channel_axis)
    sigmas = np.reshape(measure_sigmas(batch), layout.sigma_shape)
    return sigmas if sigmas.ndim else float(sigmas)


def estimate_noise(image: Any, kind: str = "auto", *, channel_axis: int | None = None) -> Noise:
    """Estimate one noise model, to pass to `denoise` as ``noise=`` for any number of images.

    Parameters
    ----------
    image : array
        An image, or a batch whose images share their noise, as for `denoise`.
    kind : {"auto", "white", "correlated", "camera", "poisson", "speckle", "stripes", "rician"}
        The model to fit. "auto" gives the one that `denoise` would use: plainly white, correlated or
        Poisson noise, none at all, or else a spectrum whose level varies. "camera" always gives the last.
    channel_axis : int, optional
        The axis of the channels, if there is one.

    Returns
    -------
    WhiteNoise, CorrelatedNoise, PoissonGaussianNoise, SpeckleNoise or RicianNoise
        Printing it says what was found. Noise that varies is a `CorrelatedNoise`, whose `sigma` is
        that at a typical place. Stripes are a `WhiteNoise`, and so is no noise, with a `sigma` of 0.

    Examples
    --------
    >>> import numpy as np, gpu_bm3d
    >>> noisy = 100 * np.random.default_rng(0).normal(1, 0.1, (256, 256))
    >>> round(gpu_bm3d.estimate_noise(noisy, "speckle").variance, 3)
    0.01
    """
    checks.choice("kind", kind, NOISE_KINDS)
    batch, _ = _as_batch(image, channel_axis)
    if not len(batch):
        raise ValueError("the batch is empty; give at least one image")
    return measure_model(batch, kind)
