"""The form to which every noise model reduces: Gaussian noise of a known autocovariance, perhaps after a stabiliser."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..common.colour import OPPONENT
from ..common.per_image import PerImage
from ..methods.stabilise import Stabiliser
from .autocovariance import pixel_variance
from .models import Noise, covariance_of
from .sampling import thumbnails

LEAST_STRENGTH = 1e-3  # of the greater of two strengths. It changes nothing that shows, and keeps a gain from 0 / 0
CHROMA_LACKS_NOISE = 10  # chroma has none of its own if its detail is this many times less than noise would give


@dataclass(frozen=True, eq=False)
class Gaussian(PerImage):
    """Noise whose autocovariance is ``unit**2 * covariance``, once each image is stabilised."""

    unit: np.ndarray  # (images,)
    covariance: np.ndarray  # (images, channels, lags, lags), in the filtered channels
    sigmas: np.ndarray  # (images, channels), in the images' own channels and units
    colours: str | None  # the colour space of the filtered channels, or None if they are the images' own
    stabiliser: Stabiliser | None = None

    @classmethod
    def of_sigmas(cls, sigmas: np.ndarray, opponent: bool) -> Self:
        """Describe white noise with sigmas of ``(images, channels)``, in the `opponent` space or as it is."""
        unit = sigmas.max(axis=1)
        variance = (sigmas / np.where(unit, unit, 1)[:, None]) ** 2  # relative, so that no square overflows
        if opponent:
            variance = variance @ OPPONENT.T**2
        return cls(
            unit=unit,
            covariance=variance[:, :, None, None],
            sigmas=sigmas,
            colours="opponent" if opponent else None,
        )

    @classmethod
    def of_models(cls, models: Sequence[Noise], values: np.ndarray, may_mix_colours: bool) -> Self:
        """Describe models that differ only in their numbers. `values` are their images' finite thumbnails."""
        channels = values.shape[1]
        colours = None
        if may_mix_colours and not models[0]._keeps_channels_apart:
            colours = models[0]._colours or "opponent"
        unmixed = covariance_of(models, channels, None)
        stabiliser = _joint_stabiliser(models, values)
        return cls(
            unit=np.ones(len(models)),
            covariance=covariance_of(models, channels, colours) if colours else unmixed,
            sigmas=np.sqrt(pixel_variance(unmixed)),
            colours=colours,
            stabiliser=stabiliser,
        )

    @property
    def variance(self) -> np.ndarray:
        """The variance of one pixel in each filtered channel, ``(images, channels)``, in units of ``unit**2``."""
        return pixel_variance(self.covariance)

    def with_shared_noise(self, values: np.ndarray) -> Self:
        """Move the noise to luminance where chroma plainly lacks it, as in a grey picture held as RGB.

        `values` are the images' stabilised thumbnails.
        """
        if self.colours != "opponent":
            return self
        detail = thumbnails.sigma_from_slopes(np.einsum("ij,njyx->niyx", OPPONENT, values))
        expected = np.sqrt(self.variance) * self.unit[:, None]
        lacks_noise = detail[:, 1:] < np.minimum(expected[:, 1:], detail[:, :1]) / CHROMA_LACKS_NOISE
        is_shared = lacks_noise.all(axis=1) & (self.sigmas > 0).all(axis=1)

        covariance = self.covariance.copy()
        covariance[is_shared, 0] = self.covariance[is_shared].sum(axis=1)
        covariance[is_shared, 1:] /= CHROMA_LACKS_NOISE**2
        return replace(self, covariance=covariance)

    def in_matched_units(self, first_is_luminance: bool) -> Self:
        """Return the same noise, with `unit` the sigma of what block matching compares.

        That is the channels' root mean square, or luminance's sigma if it is larger, as it is in a camera's files.
        """
        variance = self.variance
        matched = variance.sum(axis=1) / variance.shape[1]
        if self.colours or first_is_luminance:
            matched = np.maximum(matched, variance[:, 0])
        covariance = self.covariance / np.where(matched, matched, 1)[:, None, None, None]
        return replace(self, unit=self.unit * np.sqrt(matched), covariance=covariance)

    def with_strengths(self, luminance: float, chroma: float) -> tuple[Self, float]:
        """Return the noise and one strength for all its channels, given a strength for luminance and one for chroma.

        That strength is the greater of the two. The lesser is applied by lowering the covariance of its channels.
        """
        if luminance == chroma or not self.colours:
            return self, luminance
        strength = max(luminance, chroma)
        factors = np.maximum(np.array([luminance, chroma, chroma]) / strength, LEAST_STRENGTH)
        return replace(self, covariance=self.covariance * factors[:, None, None] ** 2), strength


def _joint_stabiliser(models: Sequence[Noise], values: np.ndarray) -> Stabiliser | None:
    """Return one stabiliser with a row of numbers for each of some models of one class, if that class has one."""
    stabilisers = []
    for model, thumbnail in zip(models, values, strict=True):
        stabiliser = model._stabiliser(thumbnail)
        if stabiliser is None:
            return None
        stabilisers.append(stabiliser)
    return replace(stabilisers[0], numbers=np.concatenate([each.numbers for each in stabilisers]))
