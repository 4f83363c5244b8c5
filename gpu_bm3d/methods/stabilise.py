"""Variance-stabilising transforms, which make signal-dependent noise nearly Gaussian and of one sigma."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.per_image import PerImage

ANSCOMBE_AT_ZERO = math.sqrt(3 / 2)  # the value of ``2 * sqrt(count + 3 / 8)`` at a count of 0
ANSCOMBE_SLOPE_AT_ZERO = 2 / ANSCOMBE_AT_ZERO
RICIAN_MAX_SIGNAL = 100  # sigmas. The table ends here, where the bias has fallen to 0.005 sigma
RICIAN_POINTS = 200  # in that table


@dataclass(frozen=True, eq=False)
class Stabiliser(PerImage, ABC):
    """A transform with its own parameters for each image. The values that it takes have the images first."""

    numbers: np.ndarray  # (images, parameters)

    @abstractmethod
    def forward(self, xp: Any, values: Array) -> Array:
        """Stabilise noisy values."""

    @abstractmethod
    def inverse(self, xp: Any, values: Array) -> Array:
        """Map denoised values, which are means of stabilised ones, to the clean signal. It is not `forward` undone."""

    def _parameters(self, xp: Any, values: Array) -> Array:
        """Return the parameters along the first axis, on the device, each in a shape that broadcasts over `values`."""
        by_parameter = self.numbers.T
        pixel_axes = (1,) * (values.ndim - 1)
        return xp.asarray(by_parameter.reshape(by_parameter.shape + pixel_axes).copy())


class Anscombe(Stabiliser):
    """The generalised Anscombe transform, which takes Poisson-Gaussian noise to a sigma of 1.

    The parameters are the gain, the variance of the read noise in photons, and the offset. Below a count of zero the
    transform goes on along its tangent, so that values which the model does not expect can still be inverted.
    """

    def forward(self, xp: Any, values: Array) -> Array:
        gain, read_variance, offset = self._parameters(xp, values)
        count = (values - offset) / gain + read_variance
        curve = 2 * xp.sqrt(xp.maximum(count, 0) + 3 / 8)
        return curve + xp.minimum(count, 0) * ANSCOMBE_SLOPE_AT_ZERO

    def inverse(self, xp: Any, values: Array) -> Array:
        gain, read_variance, offset = self._parameters(xp, values)
        # The algebraic inverse is biased at low counts. This is Makitalo and Foi's closed form of the unbiased one:
        # d**2 / 4 + sqrt(3 / 2) / (4 * d) - 11 / (8 * d**2) + 5 * sqrt(3 / 2) / (8 * d**3) - 1 / 8.
        d = xp.maximum(values, ANSCOMBE_AT_ZERO)
        inverse_powers = (ANSCOMBE_AT_ZERO / 4 + (5 / 8 * ANSCOMBE_AT_ZERO / d - 11 / 8) / d) / d
        count = d * d / 4 + inverse_powers - 1 / 8
        count += xp.minimum(values - ANSCOMBE_AT_ZERO, 0) / ANSCOMBE_SLOPE_AT_ZERO
        return (count - read_variance) * gain + offset


class Logarithm(Stabiliser):
    """The logarithm, which makes multiplicative noise additive.

    The parameters are a floor that keeps black finite, the mean of the noise's logarithm, and the sign to give negative
    values: -1 if they are the scene's own, and 1 if it is the noise that made them negative.
    """

    def forward(self, xp: Any, values: Array) -> Array:
        floor, _, negative_sign = self._parameters(xp, values)
        return xp.log1p(xp.abs(values) / floor) * xp.where(values < 0, negative_sign, 1)

    def inverse(self, xp: Any, values: Array) -> Array:
        floor, bias, _ = self._parameters(xp, values)
        in_floors = xp.copysign(xp.expm1(xp.abs(values)), values)
        return in_floors * (floor * xp.exp(-bias))


class Magnitude(Stabiliser):
    """Removes the bias of Rician noise, which is nearly Gaussian as it is, but whose mean lies above the signal.

    The one parameter is that noise's sigma.
    """

    def forward(self, xp: Any, values: Array) -> Array:
        return values

    def inverse(self, xp: Any, values: Array) -> Array:
        (sigma,) = self._parameters(xp, values)
        table_signal, table_mean, _ = rician_moments()
        mean = values / sigma
        # The difference of the squares changes slowly, so it interpolates well, and holds beyond the table's end.
        as_double = mean.astype(float, copy=False)  # `interp` takes no long double
        excess = xp.interp(as_double, xp.asarray(table_mean), xp.asarray(table_mean**2 - table_signal**2))
        signal = sigma * xp.sqrt(xp.maximum(mean * mean - excess, 0))
        return xp.where(values < 0, values, signal)


@cache
def rician_moments() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a table of ascending signals, and the mean and the variance of each under Rician noise of sigma 1."""
    from scipy import special

    signal = np.sinh(np.linspace(0, np.arcsinh(RICIAN_MAX_SIGNAL), RICIAN_POINTS))  # densest where the bias bends
    x = signal**2 / 4
    mean = math.sqrt(math.pi / 2) * ((1 + 2 * x) * special.i0e(x) + 2 * x * special.i1e(x))
    variance = 2 + signal**2 - mean**2
    return signal, mean, variance
