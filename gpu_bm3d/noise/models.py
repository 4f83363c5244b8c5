"""The noise models. Each reduces to Gaussian noise of a known covariance, perhaps after a stabiliser."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..common import checks
from ..common.colour import COLOUR_SPACES
from ..methods.stabilise import Anscombe, Logarithm, Magnitude, Stabiliser
from ..profiles import MAX_BLOCK
from .autocovariance import LAGS

NOISE_KINDS = (
    "auto",
    "white",
    "correlated",
    "camera",
    "poisson",
    "speckle",
    "stripes",
    "rician",
)  # that can be estimated
COARSE_GRAIN = 0.4  # correlation between neighbouring pixels
# Shares of an image's pixels that are negative under speckle.
MOST_NEGATIVE = 0.4  # more than any factor explains
RARE = 1e-5
SAMPLING_ERROR = 0.005  # in a thumbnail


class Noise(ABC):
    """The base class of the noise models."""

    _colours: str | None = None  # the colour space of `_covariance`, if not the image's own channels
    _keeps_channels_apart = False  # whether three channels are not to be mixed as colours
    _estimated = False  # whether its spectrum was measured in an image

    @property
    @abstractmethod
    def _covariance(self) -> np.ndarray:
        """The stabilised noise's autocovariance, ``(1 or channels, lags, lags)``, with lag 0 in the middle."""

    def _stabiliser(self, sample: np.ndarray) -> Stabiliser | None:
        """Return the transform for an image with these values."""
        return None

    @abstractmethod
    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw noisy images for clean ``(..., channels, height, width)`` ones."""


def covariance_of(models: Sequence[Noise], channels: int, colours: str | None) -> np.ndarray:
    """Return the autocovariances of models of one kind, in each channel of a colour space or of the image itself."""
    tables = [model._covariance for model in models]
    if odd := {len(table) for table in tables} - {1, channels}:
        raise ValueError(
            f"the noise model is for {odd.pop()} channels and the image has {channels}; "
            "check channel_axis, or estimate the noise from this image"
        )
    covariance = np.array([table if len(table) == channels else table.repeat(channels, axis=0) for table in tables])
    if channels != 3 or colours == (own := models[0]._colours):
        return covariance
    mix = COLOUR_SPACES[own].inverse if own else np.eye(3)
    mix = COLOUR_SPACES[colours].forward @ mix if colours else mix
    return (mix**2 @ covariance.reshape(len(tables), 3, -1)).reshape(covariance.shape)


def _listed(values: np.ndarray) -> str:
    return ", ".join(f"{value:.3g}" for value in values[:4]) + ", ..." * (len(values) > 4)


@dataclass(frozen=True)
class WhiteNoise(Noise):
    """Gaussian noise that is independent from pixel to pixel: what ``sigma=`` describes.

    Parameters
    ----------
    sigma : float or tuple of float
        The standard deviation in the image's units, or one for each channel.
    """

    sigma: float | tuple[float, ...]

    def __post_init__(self) -> None:
        if type(self.sigma) is float and 0 <= self.sigma < math.inf:  # a batch makes thousands of these
            return
        sigma = checks.real_array("sigma", self.sigma)
        if sigma.ndim > 1 or not sigma.size or (sigma < 0).any():
            raise ValueError(f"sigma is {self.sigma}; give a number from 0, or one for each channel")
        object.__setattr__(self, "sigma", sigma.item() if sigma.size == 1 else tuple(sigma.tolist()))

    def __str__(self) -> str:
        return f"white noise, sigma {_listed(np.ravel(self.sigma))}"

    @property
    def _covariance(self) -> np.ndarray:
        return np.square(self.sigma).reshape(-1, 1, 1)

    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return clean + np.sqrt(covariance_of([self], clean.shape[-3], None)[0]) * rng.standard_normal(clean.shape)


class CorrelatedNoise(Noise):
    """Gaussian noise whose neighbouring pixels are correlated. Give one of the two arguments.

    Either is 2-D and holds for every channel, or is 3-D with the channels last. A model fits images of any size.

    Parameters
    ----------
    kernel : array_like, optional
        The noise is unit white noise convolved with this, in the image's units.
    spectrum : array_like, optional
        The power spectrum ``abs(fft2(noise))**2``, unshifted: ``sigma**2 * M * N`` for white noise of M x N.

    Examples
    --------
    >>> from gpu_bm3d import CorrelatedNoise
    >>> CorrelatedNoise(kernel=[[3, 4]]).sigma
    5.0
    """

    def __init__(self, kernel: Any = None, *, spectrum: Any = None) -> None:
        if (kernel is None) == (spectrum is None):
            raise TypeError("give CorrelatedNoise either kernel= or spectrum=")
        name, value = ("spectrum", spectrum) if kernel is None else ("kernel", kernel)
        planes = checks.real_array(name, value)
        if planes.ndim not in (2, 3) or not planes.size:
            raise ValueError(f"{name} has shape {planes.shape}; give a 2-D array, or a 3-D one with the channels last")
        planes = np.moveaxis(np.atleast_3d(planes), -1, 0)
        if kernel is not None:
            padded = [side + MAX_BLOCK for side in planes.shape[1:]]
            power = np.abs(np.fft.fft2(planes, padded)) ** 2
        elif planes.min() < -1e-9 * planes.max():
            raise ValueError("spectrum has negative values; give the power, abs(fft2(noise))**2")
        else:
            power = planes / planes[0].size
        vars(self)["_power"] = power
        self._lags = np.fft.ifft2(power).real[:, LAGS[:, None] % power.shape[1], LAGS % power.shape[2]]

    @classmethod
    def _of_lags(cls, lags: np.ndarray, colours: str | None) -> Self:
        model = cls.__new__(cls)
        model._lags, model._colours, model._estimated = lags, colours, True
        return model

    @cached_property
    def _power(self) -> np.ndarray:
        wrapped = np.zeros((len(self._lags), 64, 64))
        wrapped[:, LAGS[:, None], LAGS] = self._lags
        return np.maximum(np.fft.fft2(wrapped).real, 0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state.get("_opponent"):  # as release 0.1 pickled it
            self._colours = "opponent"

    @property
    def sigma(self) -> float | tuple[float, ...]:
        """The standard deviation of one pixel, or that in each channel."""
        return WhiteNoise(tuple(np.sqrt(covariance_of([self], len(self._lags), None)[0, :, -LAGS[0], -LAGS[0]]))).sigma

    def __str__(self) -> str:
        return f"correlated noise, sigma {_listed(np.ravel(self.sigma))}"

    def __repr__(self) -> str:
        return f"<{self}>"

    @property
    def _covariance(self) -> np.ndarray:
        return self._lags

    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        covariance_of([self], clean.shape[-3], None)
        # Wrap the whole autocovariance round the image: the spectrum is its Fourier transform.
        wrapped = np.zeros((len(self._power), *clean.shape[-2:]))
        rows, columns = (
            np.rint(np.fft.fftfreq(period) * period).astype(int) % side
            for period, side in zip(self._power.shape[1:], clean.shape[-2:], strict=True)
        )
        np.add.at(
            wrapped, (np.arange(len(wrapped))[:, None, None], rows[:, None], columns), np.fft.ifft2(self._power).real
        )
        amplitude = np.sqrt(np.maximum(np.fft.fft2(wrapped).real, 0))
        noise = np.fft.ifft2(np.fft.fft2(rng.standard_normal(clean.shape)) * amplitude).real
        if self._colours:
            noise = np.einsum("ji,...ihw->...jhw", COLOUR_SPACES[self._colours].inverse, noise)
        return clean + noise


class CameraNoise(CorrelatedNoise):
    """A camera's grain and coarse blotches, at one level. Only pickles from release 0.2 hold one."""

    def __str__(self) -> str:
        return f"camera noise (grain and coarse blotches), sigma {_listed(np.ravel(self.sigma))}"


class FittedNoise(CorrelatedNoise):
    """Noise with one spectrum, and a level that varies over the image. `sigma` is that at a typical place.

    It holds the network that finds the level from an image's own pixels. So it fits other images from
    the same source, and its pickle does not depend on a later release's estimator.
    """

    _network: dict[str, np.ndarray]  # the arrays of a `LevelNetwork`, for planes in the image's own units
    _weights: tuple[np.ndarray, ...]  # those of its `LevelWeights`
    _spread: tuple[float, float]  # the sigma in quiet and in noisy parts of the image, as multiples of the typical

    def __str__(self) -> str:
        sigma, middle = float(np.mean(self.sigma)), -LAGS[0]
        first = self._lags[0]
        likeness = max(first[middle, middle + 1], first[middle + 1, middle]) / max(first[middle, middle], 1e-300)
        low, high = (sigma * each for each in self._spread)
        grain = "coarse" if likeness > COARSE_GRAIN else "fine"
        return f"{grain}-grained noise, sigma {sigma:.3g}, from {low:.3g} to {high:.3g} across the image"


@dataclass(frozen=True)
class StripeNoise(WhiteNoise):
    """White noise, and an offset for each column or row. The offsets are measured anew in each image."""

    stripes: float = 0.0  # the offsets' standard deviation
    along: str = "columns"

    def __str__(self) -> str:
        return f"stripes of sigma {self.stripes:.3g} along {self.along}, on {super().__str__()}"

    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        shape = (1, clean.shape[-1]) if self.along == "columns" else (clean.shape[-2], 1)
        return super()._corrupt(clean, rng) + self.stripes * rng.standard_normal((*clean.shape[:-2], *shape))


@dataclass(frozen=True)
class PoissonGaussianNoise(Noise):
    """Photon noise and read noise: ``offset + gain * Poisson(photons) + Normal(0, sigma)``.

    Parameters
    ----------
    gain : float
        Image units per photon.
    sigma : float
        The read noise's standard deviation, in the image's units.
    offset : float
        The value that no light gives: the black level.
    """

    gain: float
    sigma: float = 0.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "gain", checks.number("gain", self.gain, above=True))
        object.__setattr__(self, "sigma", checks.number("sigma", self.sigma))
        object.__setattr__(self, "offset", checks.number("offset", self.offset, -math.inf))

    def __str__(self) -> str:
        return f"Poisson noise, gain {self.gain:.3g}, sigma {self.sigma:.3g}, offset {self.offset:.3g}"

    @property
    def _covariance(self) -> np.ndarray:
        return np.ones((1, 1, 1))

    def _stabiliser(self, sample: np.ndarray) -> Stabiliser:
        return Anscombe(np.array([[self.gain, (self.sigma / self.gain) ** 2, self.offset]]))

    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        photons = rng.poisson(np.maximum(clean - self.offset, 0) / self.gain)
        return self.offset + self.gain * photons + self.sigma * rng.standard_normal(clean.shape)


@dataclass(frozen=True)
class SpeckleNoise(Noise):
    """Multiplicative noise: each pixel is multiplied by a factor whose mean is 1.

    Parameters
    ----------
    variance : float
        The factor's variance. For radar intensity it is one over the number of looks.
    distribution : {"gaussian", "gamma"}
        The factor's distribution.
    """

    variance: float
    distribution: str = "gaussian"

    def __post_init__(self) -> None:
        object.__setattr__(self, "variance", checks.number("variance", self.variance, high=4))
        checks.choice("distribution", self.distribution, ("gaussian", "gamma"))

    def __str__(self) -> str:
        return f"speckle, variance {self.variance:.3g}, {self.distribution}"

    @cached_property
    def _log_moments(self) -> tuple[float, float]:
        """The mean and variance of the logarithm of the factor's size."""
        from scipy import special

        if self.distribution == "gamma" and self.variance:
            looks = 1 / self.variance
            return float(special.digamma(looks) - math.log(looks)), float(special.polygamma(1, looks))
        quantiles = special.ndtri((np.arange(1 << 14) + 0.5) / (1 << 14))
        logs = np.log(np.abs(1 + math.sqrt(self.variance) * quantiles) + 1e-9)
        return float(logs.mean()), float(logs.var()) * (self.variance > 0)

    @property
    def _covariance(self) -> np.ndarray:
        return np.full((1, 1, 1), self._log_moments[1])

    def _stabiliser(self, sample: np.ndarray) -> Stabiliser:
        negative = np.mean(sample < 0)
        if negative > MOST_NEGATIVE:
            raise ValueError("speckle multiplies a positive image, and much of this one is negative; undo any offset")
        floor = 2.0 ** math.frexp(np.abs(sample).mean())[1] / 1024
        turned = self._chance_of_negative > RARE and negative < 2 * self._chance_of_negative + SAMPLING_ERROR
        return Logarithm(np.array([[floor, self._log_moments[0], 1 if turned else -1]]))

    @property
    def _chance_of_negative(self) -> float:
        if self.distribution == "gamma" or not self.variance:
            return 0.0
        return math.erfc((2 * self.variance) ** -0.5) / 2

    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self.distribution == "gamma" and self.variance:
            return clean * rng.gamma(1 / self.variance, self.variance, clean.shape)
        return clean * (1 + math.sqrt(self.variance) * rng.standard_normal(clean.shape))


@dataclass(frozen=True)
class RicianNoise(Noise):
    """The noise of a magnitude image, as in MRI: ``abs(signal + Normal(0, sigma) + 1j * Normal(0, sigma))``.

    It brightens dark tissue and air. The result estimates the signal, without that bias.

    Parameters
    ----------
    sigma : float
        The standard deviation in each of the real and imaginary parts, in the image's units.
    """

    sigma: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "sigma", checks.number("sigma", self.sigma))

    def __str__(self) -> str:
        return f"Rician noise, sigma {self.sigma:.3g}"

    @property
    def _covariance(self) -> np.ndarray:
        return np.full((1, 1, 1), self.sigma**2)

    def _stabiliser(self, sample: np.ndarray) -> Stabiliser:
        return Magnitude(np.array([[self.sigma or 1.0]]))  # with a sigma of 0 the image is copied

    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        real, imaginary = self.sigma * rng.standard_normal((2, *clean.shape))
        return np.hypot(clean + real, imaginary)
