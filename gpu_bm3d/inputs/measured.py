"""Measure the noise in a batch, without denoising it."""

from typing import cast

import numpy as np

from ..common.arrays import Array, beside, device_of, is_lazy
from ..common.settings import Settings
from ..noise.estimate import estimate_models
from ..noise.models import Noise, WhiteNoise
from ..noise.sampling.samples import Samples, bytes_needed, spread_over
from ..noise.sampling.thumbnails import finite_values
from .backend_choice import open_backends

MOST_BYTES = 256 << 20  # for the samples of the images that are measured at once
_SETTINGS = Settings(nan_policy="omit")  # a measurement leaves missing pixels out


def measure_sigmas(images: Array) -> list[float | tuple[float, ...]]:
    """Return the sigma of white noise in each image of a batch: one number, or one for each channel."""
    count = max(1, MOST_BYTES // bytes_needed(images.shape[1:], ["white"], regions=False))
    sigmas: list[float | tuple[float, ...]] = []
    for start in range(0, len(images), count):
        samples = _sample(images[start : start + count], "white")
        sigmas += [cast(WhiteNoise, model).sigma for model in _measure(samples, "white")]
    return sigmas


def measure_model(images: Array, kind: str) -> Noise:
    """Return one model of the given `kind` for all the images of a batch."""
    chosen = images[spread_over(len(images), images.shape[2:])]
    samples = _sample(chosen, kind)
    with beside(samples.thumbnails):
        pooled = samples.pooled(np.arange(len(chosen)))
    (model,) = _measure(pooled, kind)
    return model


def _sample(images: Array, kind: str) -> Samples:
    with beside(images):
        samples = Samples.of(images, [kind])
    if is_lazy(images):
        import dask

        return Samples(*dask.compute(*samples))
    return samples


def _measure(samples: Samples, kind: str) -> list[Noise]:
    with beside(samples.thumbnails):
        backend = open_backends(_SETTINGS, device_of(samples.thumbnails))[0]
        values = finite_values(samples.thumbnails)
        return estimate_models(backend, samples, values, [kind] * len(values), _SETTINGS)
