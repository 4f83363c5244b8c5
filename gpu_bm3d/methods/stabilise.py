"""Variance-stabilising transforms: they make signal-dependent noise nearly white and Gaussian."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..rows import Rows


@dataclass(frozen=True, eq=False)
class Stabiliser(Rows, ABC):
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
    """The generalised Anscombe transform, to a sigma of 1. It takes a gain, a read variance in photons, an offset."""

    def forward(self, xp: Any, values: Any) -> Any:
        gain, read_variance, offset = self._columns(xp, values)
        return 2 * xp.sqrt(xp.maximum((values - offset) / gain + (3 / 8 + read_variance), 0))

    def inverse(self, xp: Any, values: Any) -> Any:
        # The algebraic inverse is biased at low counts. This is Makitalo and Foi's closed form of the exact one.
        gain, read_variance, offset = self._columns(xp, values)
        root = math.sqrt(3 / 2)  # what a count of zero is mapped to
        d = xp.maximum(values, root)
        photons = d * d / 4 + (root / 4 + (5 / 8 * root / d - 11 / 8) / d) / d - 1 / 8 - read_variance
        return xp.maximum(photons, 0) * gain + offset


class Logarithm(Stabiliser):
    """Makes multiplicative noise additive. It takes a floor that keeps black finite, and that noise's mean."""

    def forward(self, xp: Any, values: Any) -> Any:
        return xp.log1p(xp.abs(values) / self._columns(xp, values)[0])

    def inverse(self, xp: Any, values: Any) -> Any:
        floor, bias = self._columns(xp, values)
        return xp.maximum(xp.expm1(values), 0) * (floor * xp.exp(-bias))
