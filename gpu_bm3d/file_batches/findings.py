"""Gather what the user is told about one file: its noise, its hot pixels and a preview."""

import numpy as np

from ..inputs.streams import StreamItem
from ..noise.fitted.assembly import SPREAD_QUANTILES
from ..noise.models import NO_NOISE, CorrelatedNoise, Noise, PoissonGaussianNoise, RicianNoise, WhiteNoise
from . import hot_pixels
from .options import Options
from .tasks import Preview

BRIGHTNESS_STEP = 8  # pixels between those from which an image's brightness is taken, which only goes into a message
MIN_SIGMA_RATIO = 1.2  # between a file's noisiest image and its cleanest, above which the range is told
PREVIEW_SIDE = 2048  # pixels, of the middle of an image that is kept for a preview. It bounds the memory


class Findings:
    """What has been seen in the images of one file so far."""

    def __init__(self, options: Options, wants_preview: bool) -> None:
        self._options = options
        self._wants_preview = wants_preview
        self._first_noise: str | None = None  # in words, that of the first image which has any
        self._first_noisy_index = 0
        self._sigmas: list[float | None] = []  # None for a model that has no sigma

        self.models_seen = 0  # one for each image, unless its sigma was given
        self.is_changed = False  # whether any part of a video was, such as its chroma
        self.hot_pixels_removed: int | None = None
        self.has_hot_pixels: bool | None = None  # None until an image with noise has been looked at
        self.preview: Preview | None = None

    def add(self, item: StreamItem, before: np.ndarray, after: np.ndarray, is_mosaic: bool = False) -> None:
        """Take note of an item that has been denoised. The arrays are ``(images, height, width, channels)``."""
        found = item.found or []
        for model, image in zip(found, before, strict=False):
            if model:
                self._add_noise(model, image)

        given = self._options.sigma or 0.0
        self._add_hot_pixels([model or WhiteNoise(given) for model in found], before, after, is_mosaic)

        if self._wants_preview and self.preview is None:
            self.preview = Preview(
                before=hot_pixels.middle_of(before[0], PREVIEW_SIDE).copy(),
                after=hot_pixels.middle_of(after[0], PREVIEW_SIDE).copy(),
            )

    def _add_noise(self, model: Noise, image: np.ndarray) -> None:
        is_asked_for = self._options.noise not in (None, "auto")
        if not (is_asked_for and isinstance(model, PoissonGaussianNoise)):  # for that, a report's sigma is null
            self._sigmas.append(_typical_sigma(model, image))

        has_noise = type(model) is not WhiteNoise or np.any(model.sigma)
        if has_noise and not self._first_noise:
            self._first_noise = _describe_model(model, image)
            self._first_noisy_index = self.models_seen
        self.models_seen += 1

    def _add_hot_pixels(self, models: list[Noise], before: np.ndarray, after: np.ndarray, is_mosaic: bool) -> None:
        if self._options.settings.hot_pixels:
            count = self.hot_pixels_removed or 0
            for model, noisy, denoised in zip(models, before, after, strict=False):
                count += hot_pixels.count_removed(noisy, denoised, model, is_mosaic)
            self.hot_pixels_removed = count
        elif self.has_hot_pixels is None and models and models[0] != NO_NOISE:
            self.has_hot_pixels = hot_pixels.has_many(after[0], models[0], is_mosaic)

    @property
    def is_estimated(self) -> bool:
        """Whether the noise was estimated, and not given."""
        return self.models_seen > 0 and not isinstance(self._options.noise, Noise)

    @property
    def is_noiseless(self) -> bool:
        """Whether the noise was estimated, and none was found anywhere."""
        return self.is_estimated and not self._first_noise and not self.is_changed

    @property
    def sigma(self) -> float | None:
        """The mean sigma of the images that have noise: 0 if none has, and None if their model has no sigma."""
        if not self._sigmas:
            return self._options.sigma
        if None in self._sigmas:
            return None
        positive = self._positive_sigmas()
        return float(np.mean(positive)) if positive else 0.0

    def _positive_sigmas(self) -> list[float]:
        return [sigma for sigma in self._sigmas if sigma]

    def describe_noise(self) -> str:
        """Return the first noisy image's noise in words, with the range of all the sigmas if it is wide."""
        if not self._first_noise:
            return "no noise was found"
        if self.models_seen == 1:
            return self._first_noise

        if self._first_noisy_index == 0:
            text = f"{self._first_noise}, in the first of {self.models_seen} images"
        else:
            text = f"{self._first_noise}, in image {self._first_noisy_index + 1} of {self.models_seen}"
        sigmas = self._positive_sigmas()
        if sigmas and max(sigmas) > MIN_SIGMA_RATIO * min(sigmas):
            text += f"; in all, sigma from {min(sigmas):.3g} to {max(sigmas):.3g}"
        return text


def _sample_brightness(image: np.ndarray) -> np.ndarray:
    """Return some of an image's finite values, or one zero if it has none."""
    sample = image[::BRIGHTNESS_STEP, ::BRIGHTNESS_STEP].astype(float)
    finite = sample[np.isfinite(sample)]
    return finite if finite.size else np.zeros(1)


def _sigma_at(model: PoissonGaussianNoise, brightness: float) -> float:
    photon_variance = model.gain * max(brightness - model.offset, 0)
    return float(np.sqrt(photon_variance + model.sigma**2))


def _describe_model(model: Noise, image: np.ndarray) -> str:
    if not isinstance(model, PoissonGaussianNoise):
        return str(model)
    shadows, highlights = np.quantile(_sample_brightness(image), SPREAD_QUANTILES)
    low = _sigma_at(model, shadows)
    high = _sigma_at(model, highlights)
    return f"{model}: in all, sigma from {low:.3g} in the shadows to {high:.3g} in the highlights"


def _typical_sigma(model: Noise, image: np.ndarray) -> float | None:
    """Return one sigma for an image, or None for speckle."""
    if isinstance(model, PoissonGaussianNoise):
        return _sigma_at(model, _sample_brightness(image).mean())
    if isinstance(model, WhiteNoise | CorrelatedNoise | RicianNoise):
        return float(np.mean(model.sigma))
    return None
