"""Variance-stabilising transforms: they make signal-dependent noise nearly white and Gaussian."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..common.per_image import PerImage

ZERO_COUNT = math.sqrt(3 / 2)  # where the Anscombe transform takes a count of zero
SLOPE_AT_ZERO = 2 / ZERO_COUNT
FAR_ABOVE_NOISE = 100  # sigmas, where the table of Rician noise ends
RICIAN_POINTS = 200


@dataclass(frozen=True, eq=False)
class Stabiliser(PerImage, ABC):
    """A transform for each image."""

    numbers: np.ndarray  # (images, parameters)

    def _columns(self, xp: Any, values: Any) -> Any:
        return xp.asarray(self.numbers.T.reshape(*self.numbers.T.shape, *[1] * (values.ndim - 1)).copy())

    @abstractmethod
    def forward(self, xp: Any, values: Any) -> Any:
        """Stabilise noisy values."""

    @abstractmethod
    def inverse(self, xp: Any, values: Any) -> Any:
        """Map the mean of stabilised values to the mean of the originals."""


class Anscombe(Stabiliser):
    """The generalised Anscombe transform, to a sigma of 1. It takes a gain, a read variance in photons, an offset.

    Below a count of zero it goes on along its tangent, so that values which the model does not expect come back.
    """

    def forward(self, xp: Any, values: Any) -> Any:
        gain, read_variance, offset = self._columns(xp, values)
        count = (values - offset) / gain + read_variance
        return 2 * xp.sqrt(xp.maximum(count, 0) + 3 / 8) + xp.minimum(count, 0) * SLOPE_AT_ZERO

    def inverse(self, xp: Any, values: Any) -> Any:
        # The algebraic inverse is biased at low counts. This is Makitalo and Foi's closed form of the exact one.
        gain, read_variance, offset = self._columns(xp, values)
        d = xp.maximum(values, ZERO_COUNT)
        count = d * d / 4 + (ZERO_COUNT / 4 + (5 / 8 * ZERO_COUNT / d - 11 / 8) / d) / d - 1 / 8
        count += xp.minimum(values - ZERO_COUNT, 0) / SLOPE_AT_ZERO
        return (count - read_variance) * gain + offset


class Logarithm(Stabiliser):
    """Makes multiplicative noise additive.

    It takes a floor that keeps black finite, that noise's mean, and the sign to give negative values:
    -1 if they are the scene's own, and 1 if the noise turned them over.
    """

    def forward(self, xp: Any, values: Any) -> Any:
        floor, _, sign = self._columns(xp, values)
        return xp.log1p(xp.abs(values) / floor) * xp.where(values < 0, sign, 1)

    def inverse(self, xp: Any, values: Any) -> Any:
        floor, bias, _ = self._columns(xp, values)
        return xp.copysign(xp.expm1(xp.abs(values)), values) * (floor * xp.exp(-bias))


@cache
def rician_moments() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return some signals, and the mean and the variance of their magnitudes under noise of sigma 1."""
    from scipy import special

    signal = np.sinh(np.linspace(0, np.arcsinh(FAR_ABOVE_NOISE), RICIAN_POINTS))
    x = signal**2 / 4
    mean = math.sqrt(math.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))
    return signal, mean, 2 + signal**2 - mean**2


class Magnitude(Stabiliser):
    """Rician noise is nearly Gaussian as it is, but its mean lies above the signal. It takes that noise's sigma."""

    def forward(self, xp: Any, values: Any) -> Any:
        return values

    def inverse(self, xp: Any, values: Any) -> Any:
        (sigma,) = self._columns(xp, values)
        signal, mean, _ = rician_moments()
        means = values / sigma
        excess = xp.interp(means, xp.asarray(mean), xp.asarray(mean**2 - signal**2))
        return xp.where(values < 0, values, sigma * xp.sqrt(xp.maximum(means * means - excess, 0)))
