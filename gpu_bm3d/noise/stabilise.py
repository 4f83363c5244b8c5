"""Variance-stabilising transforms: they make signal-dependent noise nearly white and Gaussian."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Anscombe:
    """The generalised Anscombe transform. The noise it leaves has unit variance."""

    gain: float
    read_variance: float  # in photons squared
    offset: float

    def forward(self, xp: Any, values: Any) -> Any:
        """Stabilise noisy values."""
        return 2 * xp.sqrt(xp.maximum((values - self.offset) / self.gain + (3 / 8 + self.read_variance), 0))

    def inverse(self, xp: Any, values: Any) -> Any:
        """Map the mean of stabilised values to the mean of the originals.

        The algebraic inverse is biased at low counts. This is Makitalo and Foi's closed form of the exact one.
        """
        root = math.sqrt(3 / 2)  # what a count of zero is mapped to
        d = xp.maximum(values, root)
        photons = d * d / 4 + (root / 4 + (5 / 8 * root / d - 11 / 8) / d) / d - 1 / 8 - self.read_variance
        return xp.maximum(photons, 0) * self.gain + self.offset


@dataclass(frozen=True)
class Logarithm:
    """Turns multiplicative noise into additive noise, whose mean is `bias`."""

    floor: float  # keeps black finite
    bias: float

    def forward(self, xp: Any, values: Any) -> Any:
        """Stabilise noisy values."""
        return xp.log1p(xp.abs(values) / self.floor)

    def inverse(self, xp: Any, values: Any) -> Any:
        """Map the mean of stabilised values to the mean of the originals."""
        return xp.maximum(xp.expm1(values), 0) * (self.floor * math.exp(-self.bias))


Stabiliser: TypeAlias = Anscombe | Logarithm
