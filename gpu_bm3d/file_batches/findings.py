"""What the user is told of the noise in one file."""

from dataclasses import dataclass, field

import numpy as np

from ..noise.fitted.assembly import SPREAD_QUANTILES
from ..noise.models import CorrelatedNoise, Noise, PoissonGaussianNoise, RicianNoise, WhiteNoise

SAMPLE_STEP = 8  # pixels between those from which an image's brightness is taken
WORTH_TELLING = 1.2  # ratio between the sigmas of a file's images


@dataclass
class Findings:
    """The noise that was given or found in each of a file's images."""

    count: int = 0
    first: str | None = None  # in words, that of the first which has any
    place: int = 0  # of that one, from 0
    changed: bool = False  # whether any part of a video was, such as its chroma
    sigmas: list[float | None] = field(default_factory=list)  # of each image, if its model has one

    def add(self, model: Noise, image: np.ndarray) -> None:
        """Count one more image."""
        has_noise = type(model) is not WhiteNoise or np.any(model.sigma)
        if has_noise and not self.first:
            self.first, self.place = _in_words(model, image), self.count
        self.count += 1

    @property
    def no_noise(self) -> bool:
        """Whether images were looked at, and none has any."""
        return self.count > 0 and not self.first and not self.changed

    @property
    def sigma(self) -> float | None:
        """The mean over the images that have noise, and over their channels."""
        if not self.sigmas or None in self.sigmas:
            return None
        return float(np.mean([sigma for sigma in self.sigmas if sigma] or 0))

    def describe(self) -> str:
        """Say what was found."""
        if not self.first:
            return "no noise was found"
        if self.count == 1:
            return self.first
        where = f"image {self.place + 1} of {self.count}" if self.place else f"the first of {self.count} images"
        known = [sigma for sigma in self.sigmas if sigma]
        if known and max(known) > WORTH_TELLING * min(known):
            return f"{self.first}, in {where}; in all, sigma from {min(known):.3g} to {max(known):.3g}"
        return f"{self.first}, in {where}"


def _sample(image: np.ndarray) -> np.ndarray:
    sample = image[::SAMPLE_STEP, ::SAMPLE_STEP].astype(float)
    known = sample[np.isfinite(sample)]
    return known if known.size else np.zeros(1)


def _sigma_at(model: PoissonGaussianNoise, brightness: float) -> float:
    return float(np.sqrt(model.gain * max(brightness - model.offset, 0) + model.sigma**2))


def _in_words(model: Noise, image: np.ndarray) -> str:
    if not isinstance(model, PoissonGaussianNoise):
        return str(model)
    low, high = (_sigma_at(model, each) for each in np.quantile(_sample(image), SPREAD_QUANTILES))
    return f"{model}: in all, sigma from {low:.3g} in the shadows to {high:.3g} in the highlights"


def typical_sigma(model: Noise, image: np.ndarray) -> float | None:
    """Return one sigma for an image, or None for speckle."""
    if isinstance(model, PoissonGaussianNoise):
        return _sigma_at(model, _sample(image).mean())
    return float(np.mean(model.sigma)) if isinstance(model, WhiteNoise | CorrelatedNoise | RicianNoise) else None
