"""The noise models. Each reduces to Gaussian noise of a known autocovariance, perhaps after a stabiliser.

Models are pickled, so this module's path and the names of their classes and attributes must not change.
"""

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
from .autocovariance import LAGS, ZERO_LAG, pixel_variance
from .numerics import TINY_FLOAT64

# The kinds of noise that can be estimated.
NOISE_KINDS = ("auto", "white", "correlated", "camera", "poisson", "speckle", "stripes", "rician")

MOST_LISTED = 4  # sigmas, in a model's description
COARSE_GRAIN = 0.4  # the correlation of neighbouring pixels above which grain is described as coarse

SPECTRUM_ROUNDING = 1e-9  # of its maximum: how far below 0 rounding may take a power spectrum
SPECTRUM_SIDE = 64  # of the spectrum of a model that has only an autocovariance. It is longer than `LAGS`

MAX_SPECKLE_VARIANCE = 4
SPECKLE_QUANTILES = 1 << 14  # points in the integral over a Gaussian factor
LEAST_SPECKLE_FACTOR = 1e-9  # keeps the factor's logarithm finite
LOGARITHM_FLOOR = 1 / 1024  # of about the image's mean. Below it the logarithm turns linear, so black stays finite
# Shares of a speckled image's pixels that are negative.
MOST_NEGATIVE = 0.4  # more than any factor explains: one of `MAX_SPECKLE_VARIANCE` is negative in 0.31
NEGLIGIBLE_NEGATIVE = 1e-5
NEGATIVE_SAMPLING_ERROR = 0.005  # of that share, as measured in a thumbnail


class Noise(ABC):
    """The base class of the noise models."""

    _colours: str | None = None  # the colour space of `_covariance`, if not the image's own channels
    _keeps_channels_apart = False  # whether three channels are not to be mixed as colours
    _estimated = False  # whether its spectrum was estimated from an image

    @property
    @abstractmethod
    def _covariance(self) -> np.ndarray:
        """The stabilised noise's autocovariance, ``(1 or channels, lags, lags)``, with lag 0 in the middle."""

    def _stabiliser(self, sample: np.ndarray) -> Stabiliser | None:
        """Return the transform that makes the noise Gaussian and steady, if one is needed, given some pixels."""
        return None

    @abstractmethod
    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw noisy images for clean ``(..., channels, height, width)`` ones."""


def covariance_of(models: Sequence[Noise], channels: int, colours: str | None) -> np.ndarray:
    """Return the autocovariances of models of one class, ``(models, channels, lags, lags)``.

    The channels are those of the colour space `colours`, or the image's own if that is None.
    """
    tables = []
    for model in models:
        table = model._covariance
        _check_channels(table, channels)
        tables.append(table if len(table) == channels else table.repeat(channels, axis=0))
    covariance = np.array(tables)

    model_colours = models[0]._colours
    if channels != 3 or colours == model_colours:
        return covariance
    mix = COLOUR_SPACES[model_colours].inverse if model_colours else np.eye(3)
    if colours:
        mix = COLOUR_SPACES[colours].forward @ mix
    # The noise is independent between the model's channels, so their variances add.
    return (mix**2 @ covariance.reshape(len(models), 3, -1)).reshape(covariance.shape)


def _check_channels(covariance: np.ndarray, channels: int) -> None:
    """Raise unless a model's autocovariance fits an image with so many channels."""
    if len(covariance) not in (1, channels):
        raise ValueError(
            f"the noise model is for {len(covariance)} channels and the image has {channels}; "
            "check channel_axis, or estimate the noise from this image"
        )


def _format_sigmas(sigma: float | tuple[float, ...]) -> str:
    sigmas = np.ravel(sigma)
    parts = [f"{value:.3g}" for value in sigmas[:MOST_LISTED]]
    if len(sigmas) > MOST_LISTED:
        parts.append("...")
    return ", ".join(parts)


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
        if type(self.sigma) is float and 0 <= self.sigma < math.inf:  # quick, as a batch makes thousands
            return
        sigma = checks.real_array("sigma", self.sigma)
        if sigma.ndim > 1 or not sigma.size or (sigma < 0).any():
            raise ValueError(f"sigma is {self.sigma}; give a number from 0, or one for each channel")
        object.__setattr__(self, "sigma", sigma.item() if sigma.size == 1 else tuple(sigma.tolist()))

    def __str__(self) -> str:
        return f"white noise, sigma {_format_sigmas(self.sigma)}"

    @property
    def _covariance(self) -> np.ndarray:
        return np.square(self.sigma).reshape(-1, 1, 1)

    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        sigmas = np.sqrt(covariance_of([self], clean.shape[-3], None)[0])
        return clean + sigmas * rng.standard_normal(clean.shape)


NO_NOISE = WhiteNoise(0.0)  # what is estimated for a clean image


def _channels_first(name: str, value: Any) -> np.ndarray:
    """Check an argument that is 2-D, or 3-D with the channels last, and return it as ``(channels, height, width)``."""
    array = checks.real_array(name, value)
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(f"{name} has shape {array.shape}; give a 2-D array, or a 3-D one with the channels last")
    return np.moveaxis(np.atleast_3d(array), -1, 0)


def _power_of_kernel(kernel: Any) -> np.ndarray:
    """Return the power spectrum per pixel of white noise that is convolved with a kernel."""
    kernels = _channels_first("kernel", kernel)
    padded_size = [side + MAX_BLOCK for side in kernels.shape[1:]]  # so that no lag within a block wraps round
    return np.abs(np.fft.fft2(kernels, padded_size)) ** 2


def _power_of_spectrum(spectrum: Any) -> np.ndarray:
    """Return the power spectrum per pixel, from ``abs(fft2(noise))**2``."""
    spectra = _channels_first("spectrum", spectrum)
    if spectra.min() < -SPECTRUM_ROUNDING * spectra.max():
        raise ValueError("spectrum has negative values; give the power, abs(fft2(noise))**2")
    return spectra / spectra[0].size


def _signed_lags(period: int) -> np.ndarray:
    """Return the lag at each index of a periodic autocovariance: 0, 1, 2, ..., -2, -1."""
    return np.rint(np.fft.fftfreq(period) * period).astype(int)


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
        power = _power_of_spectrum(spectrum) if kernel is None else _power_of_kernel(kernel)
        vars(self)["_power"] = power  # in place of the cached property
        _, height, width = power.shape
        periodic_covariance = np.fft.ifft2(power).real
        self._lags = periodic_covariance[:, LAGS[:, None] % height, LAGS % width]

    @classmethod
    def _of_lags(cls, lags: np.ndarray, colours: str | None) -> Self:
        """Return an estimated model, from an autocovariance of ``(channels, lags, lags)`` in some colour space."""
        model = cls.__new__(cls)
        model._lags = lags
        model._colours = colours
        model._estimated = True
        return model

    @cached_property
    def _power(self) -> np.ndarray:
        """The power spectrum per pixel, ``(channels, height, width)``, unshifted."""
        periodic_covariance = np.zeros((len(self._lags), SPECTRUM_SIDE, SPECTRUM_SIDE))
        periodic_covariance[:, LAGS[:, None], LAGS] = self._lags
        return np.maximum(np.fft.fft2(periodic_covariance).real, 0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state.get("_opponent"):  # as release 0.1 pickled it
            self._colours = "opponent"

    @property
    def sigma(self) -> float | tuple[float, ...]:
        """The standard deviation of one pixel, or that in each channel."""
        covariance = covariance_of([self], len(self._lags), None)[0]
        return WhiteNoise(tuple(np.sqrt(pixel_variance(covariance)))).sigma

    def __str__(self) -> str:
        return f"correlated noise, sigma {_format_sigmas(self.sigma)}"

    def __repr__(self) -> str:
        return f"<{self}>"

    @property
    def _covariance(self) -> np.ndarray:
        return self._lags

    def _amplitude(self, height: int, width: int) -> np.ndarray:
        """Return the square root of the power spectrum, for an image of some size."""
        # Wrap the whole autocovariance round the image: the spectrum is its Fourier transform.
        channels, own_height, own_width = self._power.shape
        rows = _signed_lags(own_height) % height
        columns = _signed_lags(own_width) % width
        wrapped = np.zeros((channels, height, width))
        np.add.at(wrapped, np.ix_(np.arange(channels), rows, columns), np.fft.ifft2(self._power).real)
        return np.sqrt(np.maximum(np.fft.fft2(wrapped).real, 0))

    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        channels, height, width = clean.shape[-3:]
        _check_channels(self._lags, channels)
        amplitude = self._amplitude(height, width)
        noise = np.fft.ifft2(np.fft.fft2(rng.standard_normal(clean.shape)) * amplitude).real
        if self._colours:
            noise = np.einsum("ji,...ihw->...jhw", COLOUR_SPACES[self._colours].inverse, noise)
        return clean + noise


class CameraNoise(CorrelatedNoise):
    """A camera's grain and coarse blotches, at one level. Only pickles from release 0.2 hold one."""

    def __str__(self) -> str:
        return f"camera noise (grain and coarse blotches), sigma {_format_sigmas(self.sigma)}"


class FittedNoise(CorrelatedNoise):
    """Noise with one spectrum, and a level that varies over the image. `sigma` is that at a typical place.

    It holds the network that finds the level from an image's own pixels. So it fits other images from
    the same source, and its pickle does not depend on a later release's estimator.
    """

    _network: dict[str, np.ndarray]  # the arrays of a `LevelNetwork`, for an image in its own units
    _weights: tuple[np.ndarray, ...]  # those of its `LevelWeights`
    _spread: tuple[float, float]  # the sigma in quiet and in noisy parts of the image, as multiples of the typical

    @classmethod
    def _of_network(
        cls,
        lags: np.ndarray,
        colours: str | None,
        network: dict[str, np.ndarray],
        weights: tuple[np.ndarray, ...],
        spread: tuple[float, float],
    ) -> Self:
        """Return a model, from its autocovariance at the typical level and the attributes above."""
        model = cls._of_lags(lags, colours)
        model._network = network
        model._weights = tuple(weights)  # a plain tuple, so that the pickle names no other class
        model._spread = spread
        return model

    @property
    def _neighbour_correlation(self) -> float:
        """The correlation of two adjacent pixels in the first channel, across or down, whichever is greater."""
        covariance = self._lags[0]
        adjacent = max(covariance[ZERO_LAG, ZERO_LAG + 1], covariance[ZERO_LAG + 1, ZERO_LAG])
        return adjacent / max(covariance[ZERO_LAG, ZERO_LAG], TINY_FLOAT64)

    def __str__(self) -> str:
        sigma = float(np.mean(self.sigma))
        low = sigma * self._spread[0]
        high = sigma * self._spread[1]
        grain = "coarse" if self._neighbour_correlation > COARSE_GRAIN else "fine"
        return f"{grain}-grained noise, sigma {sigma:.3g}, from {low:.3g} to {high:.3g} across the image"


@dataclass(frozen=True)
class StripeNoise(WhiteNoise):
    """White noise, and an offset for each column or row. The offsets are measured anew in each image."""

    stripes: float = 0.0  # the offsets' standard deviation
    along: str = "columns"  # or "rows"

    def __str__(self) -> str:
        return f"stripes of sigma {self.stripes:.3g} along {self.along}, on {super().__str__()}"

    def _corrupt(self, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        *leading, height, width = clean.shape
        size = (1, width) if self.along == "columns" else (height, 1)
        return super()._corrupt(clean, rng) + self.stripes * rng.standard_normal((*leading, *size))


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
        read_variance = (self.sigma / self.gain) ** 2  # in photons
        return Anscombe(np.array([[self.gain, read_variance, self.offset]]))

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
        object.__setattr__(self, "variance", checks.number("variance", self.variance, high=MAX_SPECKLE_VARIANCE))
        checks.choice("distribution", self.distribution, ("gaussian", "gamma"))

    def __str__(self) -> str:
        return f"speckle, variance {self.variance:.3g}, {self.distribution}"

    @cached_property
    def _log_moments(self) -> tuple[float, float]:
        """The mean and the variance of the logarithm of the factor's absolute value."""
        from scipy import special

        if self.distribution == "gamma" and self.variance:
            looks = 1 / self.variance
            return float(special.digamma(looks) - math.log(looks)), float(special.polygamma(1, looks))
        normal_quantiles = special.ndtri((np.arange(SPECKLE_QUANTILES) + 0.5) / SPECKLE_QUANTILES)
        factors = 1 + math.sqrt(self.variance) * normal_quantiles
        logs = np.log(np.abs(factors) + LEAST_SPECKLE_FACTOR)
        log_variance = float(logs.var()) if self.variance else 0.0
        return float(logs.mean()), log_variance

    @property
    def _covariance(self) -> np.ndarray:
        _, log_variance = self._log_moments
        return np.full((1, 1, 1), log_variance)

    def _stabiliser(self, sample: np.ndarray) -> Stabiliser:
        negative_share = np.mean(sample < 0)
        if negative_share > MOST_NEGATIVE:
            raise ValueError("speckle multiplies a positive image, and much of this one is negative; undo any offset")

        # The floor follows the image's mean, rounded up to a power of two.
        _, exponent = math.frexp(np.abs(sample).mean())
        floor = 2.0**exponent * LOGARITHM_FLOOR

        # Negative pixels are made positive if negative factors explain them. Otherwise they are the scene's own.
        expected_share = self._chance_of_negative
        most_explained = 2 * expected_share + NEGATIVE_SAMPLING_ERROR
        are_from_noise = expected_share > NEGLIGIBLE_NEGATIVE and negative_share < most_explained
        sign_of_negatives = 1 if are_from_noise else -1

        log_mean, _ = self._log_moments
        return Logarithm(np.array([[floor, log_mean, sign_of_negatives]]))

    @property
    def _chance_of_negative(self) -> float:
        """The probability that the factor is negative."""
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
