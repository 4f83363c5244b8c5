"""Planes that differ by less than their noise share it. Grouped together, they would keep that noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ...common.colour import COLOUR_SPACES
from ...methods.stabilise import Stabiliser
from ...methods.transforms import coefficient_variance
from ..estimators.table import BLOCK
from ..record import NoiseRecord
from .flats import MEASURED, Flat
from .glimpses import Glimpses

MOST_SHARED = 0.2  # of the variance. Past about this, real stacks did worse together than plane by plane
STANDARD_ERRORS = 2  # of doubt that are added to it
# A fitted model assumes more noise than there is, and any estimate is high where no block is flat.
TEXTURED = 1.25  # ratio of the energy in the flattest blocks to the estimate, from which they are not
SURE = 0.4  # of such an estimate, that is surely noise
FADING = 1.12  # how many times more of the finest coefficients' energy changes than of all, over texture
FAR = 6  # planes, after which interpolation or a codec's prediction has let go


@dataclass(frozen=True)
class ExpectedNoise:
    """What a record says of the noise in the glimpses, in their units."""

    covariance: np.ndarray  # (lags, lags), once stabilised
    drift: np.ndarray  # a factor on it for every plane of the slab
    stabiliser: Stabiliser | None
    is_estimated: bool
    is_fitted: bool

    @classmethod
    def of(cls, record: NoiseRecord, drift: np.ndarray, glimpses: Glimpses, is_estimated: bool) -> Self:
        """Read a record of one row."""
        noise = record.gaussian
        channels = noise.covariance.shape[1]
        mix = COLOUR_SPACES[noise.colours].inverse if noise.colours else np.eye(channels)
        covariance = np.tensordot(mix.mean(axis=0) ** 2, noise.covariance[0], 1)
        unit = noise.unit[0] if noise.stabiliser else noise.unit[0] / glimpses.scale
        return cls(
            covariance=covariance * min(unit, 1e100) ** 2,
            drift=drift,
            stabiliser=noise.stabiliser,
            is_estimated=is_estimated,
            is_fitted=record.levels == "fitted",
        )

    @cached_property
    def _measured(self) -> float:
        return float(coefficient_variance("dct", BLOCK, self.covariance[None])[0, MEASURED].mean())

    def variance(self, glimpses: Glimpses, flat: Flat) -> float:
        """Return what `flat.energy` would be for the noise alone, less any drift."""
        if self.stabiliser is None or not flat.means.size:
            return self._measured
        brightness = glimpses.offset + glimpses.scale * flat.means[None].astype(float)
        low, high = (self.stabiliser.forward(np, brightness + side * glimpses.scale / 2) for side in (-1, 1))
        return float(self._measured * np.mean(1 / np.maximum((high - low) ** 2, np.finfo(np.float32).tiny)))


def share_noise(glimpses: Glimpses, first: int, second: int, scene: np.ndarray, expected: ExpectedNoise) -> bool:
    """Whether two planes of a scene have too much of their noise in common, or nothing shows that they have not."""
    flat = glimpses.compare(first, second).flat
    if not flat.spectra.size:
        return True
    drift = (expected.drift[first] + expected.drift[second]) / 2
    noise = min(flat.energy, drift * expected.variance(glimpses, flat))
    least = 1 - MOST_SHARED - STANDARD_ERRORS * flat.uncertainty
    if flat.change >= least * noise:
        return False
    may_be_high = expected.is_fitted or (expected.is_estimated and flat.energy > TEXTURED * noise)
    if not may_be_high or flat.change < least * SURE * noise:
        return True
    # Texture fades towards the finest coefficients. A fixed pattern of noise does not.
    if flat.finest.change * flat.energy < FADING * flat.change * flat.finest.energy:
        return True
    # Still texture is as much the same after many planes as after one. Shared noise is not.
    far = max(np.clip([second - FAR, first + FAR], scene[0], scene[-1]).tolist(), key=lambda plane: abs(plane - first))
    return flat.change < least * glimpses.compare(first, far).flat.change
