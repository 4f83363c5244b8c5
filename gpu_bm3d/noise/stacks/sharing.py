"""Planes that differ by less than their noise share some of it. Grouped together, they would keep that noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...common.colour import COLOUR_SPACES
from ...methods.stabilise import Magnitude, Stabiliser
from ...methods.transforms import coefficient_variance
from ..frequencies import BLOCK
from ..record import NoiseRecord
from .flats import MEASURED, Flat
from .glimpses import Glimpses

MOST_SHARED = 0.2  # of the noise's variance. Past about this, real stacks did worse together than plane by plane
STANDARD_ERRORS = 2  # of the measurement, that are allowed on top

# An estimate may be too high: a fitted model assumes more noise than there is, and so does any where no block is flat.
TEXTURED = 1.25  # no block is flat if the flattest hold this many times the estimated variance
SURELY_NOISE = 0.4  # of such an estimate
FADING = 1.12  # over texture, the share of the energy that changes is this many times higher at the finest frequencies
FAR = 6  # planes, beyond which interpolation or a codec's prediction shares no noise

LARGEST_SIGMA = 1e100  # in the glimpses' units, so that its square is finite


@dataclass(frozen=True)
class ExpectedNoise:
    """What a record says of the noise in some glimpses: in the mean of their channels, and in their units."""

    covariance: np.ndarray  # (lags, lags). With a stabiliser, it is in that one's units
    drift: np.ndarray  # the level of every plane of the slab
    stabiliser: Stabiliser | None
    is_estimated: bool
    is_fitted: bool

    @classmethod
    def of(cls, record: NoiseRecord, drift: np.ndarray, glimpses: Glimpses, is_estimated: bool) -> Self:
        """Read the record of a scene, which has one entry."""
        noise = record.gaussian
        channels = noise.covariance.shape[1]
        unmix = COLOUR_SPACES[noise.colours].inverse if noise.colours else np.eye(channels)
        weights_in_mean = unmix.mean(axis=0)  # of each filtered channel
        covariance = np.tensordot(weights_in_mean**2, noise.covariance[0], 1)
        # Rician noise stays in the image's units, where float32 may not hold its variance.
        stabiliser = None if isinstance(noise.stabiliser, Magnitude) else noise.stabiliser
        unit = noise.unit[0] if stabiliser else noise.unit[0] / glimpses.scale
        return cls(
            covariance=covariance * min(unit, LARGEST_SIGMA) ** 2,
            drift=drift,
            stabiliser=stabiliser,
            is_estimated=is_estimated,
            is_fitted=record.levels == "fitted",
        )

    @cached_property
    def _measured_variance(self) -> float:
        """The mean variance of the coefficients that a `Flat` measures."""
        return float(coefficient_variance("dct", BLOCK, self.covariance[None])[0, MEASURED].mean())

    def variance(self, glimpses: Glimpses, flat: Flat) -> float:
        """Return what `flat.energy` would be for the noise alone, at a level of 1."""
        if self.stabiliser is None or flat.is_empty:
            return self._measured_variance
        # A block's sigma is the stabilised one over the stabiliser's slope at its brightness.
        brightness = glimpses.offset + glimpses.scale * flat.means[None].astype(float)
        below = self.stabiliser.forward(np, brightness - glimpses.scale / 2)
        above = self.stabiliser.forward(np, brightness + glimpses.scale / 2)
        squared_slopes = np.maximum((above - below) ** 2, np.finfo(np.float32).tiny)
        return float(self._measured_variance * np.mean(1 / squared_slopes))


def share_noise(glimpses: Glimpses, first: int, second: int, scene: np.ndarray, expected: ExpectedNoise) -> bool:
    """Return whether two planes of a scene have too much noise in common, or nothing shows that they have not."""
    flat = glimpses.compare(first, second).flat
    if flat.is_empty:
        return True

    level = (expected.drift[first] + expected.drift[second]) / 2
    noise = min(flat.energy, level * expected.variance(glimpses, flat))
    least_changing = 1 - MOST_SHARED - STANDARD_ERRORS * flat.uncertainty
    if flat.change >= least_changing * noise:
        return False

    # Too little changes. Either the noise is shared, or still texture was taken for noise.
    may_be_too_high = expected.is_fitted or (expected.is_estimated and flat.energy > TEXTURED * noise)
    if not may_be_too_high or flat.change < least_changing * SURELY_NOISE * noise:
        return True

    # Texture fades towards the finest coefficients. A fixed pattern of noise does not.
    finest = flat.finest
    if finest.change * flat.energy < FADING * flat.change * finest.energy:
        return True

    # Still texture is as much the same after many planes as after one. Shared noise is not.
    far_change = glimpses.compare(first, _far_plane(first, second, scene)).flat.change
    return flat.change < least_changing * far_change


def _far_plane(first: int, second: int, scene: np.ndarray) -> int:
    """Return a plane of the scene about `FAR` from two planes, on the side that has more room."""
    before, after = np.clip([second - FAR, first + FAR], scene[0], scene[-1]).tolist()
    return before if abs(before - first) >= abs(after - first) else after
