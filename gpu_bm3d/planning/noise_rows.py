"""Every way to describe noise, as tables for images that can share launches."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..colour import OPPONENT
from ..methods.stabilise import Stabiliser
from ..noise.models import Noise, covariance_of
from . import thumbnails


@dataclass(frozen=True)
class NoiseRows:
    """Gaussian noise of covariance ``unit**2 * covariance``, once each image is stabilised."""

    images: np.ndarray  # their places among those that are planned
    unit: np.ndarray  # (images,)
    covariance: np.ndarray  # (images, channels, lags, lags), in the filtered channels
    sigmas: np.ndarray  # (images, channels), in the images' own
    colours: str | None
    stabiliser: Stabiliser | None = None
    like: Noise | None = None  # one of the models, which differ only in their numbers

    @property
    def variance(self) -> np.ndarray:
        """That of one pixel, in each filtered channel."""
        return self.covariance[:, :, self.covariance.shape[2] // 2, self.covariance.shape[3] // 2]


def from_sigmas(sigmas: np.ndarray, opponent: bool) -> NoiseRows:
    """Describe white noise of ``(images, channels)`` sigmas."""
    unit = sigmas.max(axis=1)
    variance = (sigmas / np.where(unit, unit, 1)[:, None]) ** 2  # relative, so that no square overflows
    covariance = (variance @ OPPONENT.T**2 if opponent else variance)[:, :, None, None]
    return NoiseRows(np.arange(len(sigmas)), unit, covariance, sigmas, "opponent" if opponent else None)


def from_models(models: Sequence[Noise], values: np.ndarray, opponent: bool) -> Iterator[NoiseRows]:
    """Describe one model for each image, given its thumbnail."""
    kinds, channels = defaultdict(list), values.shape[1]
    for i, model in enumerate(models):
        kinds[type(model), model._colours, getattr(model, "along", None)].append(i)
    for members in kinds.values():
        alike = [models[i] for i in members]
        colours = (alike[0]._colours or "opponent") if opponent else None
        covariance, own = (covariance_of(alike, channels, space) for space in (colours, None))
        stabiliser = alike[0]._stabiliser(values[members[0]])
        if stabiliser:
            numbers = [models[i]._stabiliser(values[i]).numbers for i in members]  # type: ignore[union-attr]
            stabiliser = replace(stabiliser, numbers=np.concatenate(numbers))
        sigmas = np.sqrt(own[:, :, own.shape[2] // 2, own.shape[3] // 2])
        yield NoiseRows(np.array(members), np.ones(len(members)), covariance, sigmas, colours, stabiliser, alike[0])


def with_shared_noise(rows: NoiseRows, values: np.ndarray) -> NoiseRows:
    """Move noise to luminance where the colour differences plainly lack it, as in a grey picture held as RGB."""
    if rows.colours != "opponent":
        return rows
    seen = thumbnails.detail(np.einsum("ij,njyx->niyx", OPPONENT, values), diagonal=False)
    expected = np.sqrt(rows.variance) * rows.unit[:, None]
    shared = (seen[:, 1:] < np.minimum(expected[:, 1:], seen[:, :1]) / 10).all(axis=1) & (rows.sigmas > 0).all(axis=1)
    moved = rows.covariance.copy()
    moved[shared, 0], moved[shared, 1:] = rows.covariance[shared].sum(axis=1), rows.covariance[shared, 1:] / 100
    return replace(rows, covariance=moved)
