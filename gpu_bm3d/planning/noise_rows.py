"""Every way to describe noise, as one table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..colour import OPPONENT
from ..noise.models import Noise, covariance_of
from ..noise.stabilise import Stabiliser


@dataclass(frozen=True)
class NoiseRows:
    """Gaussian noise of covariance ``unit**2 * covariance``, once each image is stabilised."""

    unit: np.ndarray  # (images,)
    covariance: np.ndarray  # (images, channels, lags, lags), in the filtered channels
    noisy: np.ndarray  # (images, channels): false where one of the image's own channels has no noise
    stabilisers: list[Stabiliser | None]


def from_sigmas(sigmas: np.ndarray, opponent: bool) -> NoiseRows:
    """Describe white noise of ``(images, channels)`` sigmas."""
    unit = sigmas.max(axis=1)
    variance = (sigmas / np.where(unit, unit, 1)[:, None]) ** 2  # relative, so that no square overflows
    covariance = (variance @ OPPONENT.T**2 if opponent else variance)[:, :, None, None]
    return NoiseRows(unit, covariance, sigmas > 0, [None] * len(sigmas))


def from_models(models: Sequence[Noise], values: np.ndarray, opponent: bool) -> NoiseRows:
    """Describe one model for each image, given some of its `values`."""
    stabilisers = [model._stabiliser(sample) for model, sample in zip(models, values, strict=True)]
    return NoiseRows(np.ones(len(models)), *_covariances(models, values.shape[1], opponent), stabilisers)


def _covariances(models: Sequence[Noise], channels: int, opponent: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the models' covariances, padded to one size, and which channels have any noise."""
    distinct = {model: number for number, model in enumerate(dict.fromkeys(models))}
    tables = [covariance_of(model, channels, opponent) for model in distinct]
    side = max(table.shape[1] for table in tables)
    padded = np.array([np.pad(table, [(0, 0), *[((side - table.shape[1]) // 2,) * 2] * 2]) for table in tables])
    noisy = np.array([covariance_of(model, channels, False).any(axis=(1, 2)) for model in distinct])
    order = [distinct[model] for model in models]
    return padded[order], noisy[order]
