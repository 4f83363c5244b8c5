"""A sigma for each pixel."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..common.arrays import Array
from .quantiles import TYPICAL_QUANTILE, quantiles_above

MAP_SAMPLES = 48  # at most, along each side of a map, to find its typical sigma


@dataclass(frozen=True)
class SigmaMap:
    """A sigma for each pixel of some images, or of the planes of some stacks."""

    values: Array  # (images, channels, height, width), or 1 along an axis where it does not vary. On the host, or lazy
    images: int
    channels: int
    is_sample: bool = False  # whether `values` is only a sample of a map, laid out in one row

    @classmethod
    def of_sample(cls, sample: np.ndarray) -> Self:
        """Return the sampled map of one image, from sigmas of ``(channels, values)``."""
        return cls(values=sample[None, :, None], images=1, channels=len(sample), is_sample=True)

    def __getitem__(self, part: slice) -> Self:
        """Return the map of some of the images."""
        values = self.values[part] if len(self.values) > 1 else self.values
        return replace(self, values=values, images=len(range(self.images)[part]))

    def sampled(self) -> Self:
        """Return a small map with the same typical sigmas, which is all that a plan needs."""
        if self.is_sample:
            return self
        images, channels, height, width = self.values.shape
        row_step = math.ceil(height / MAP_SAMPLES)
        column_step = math.ceil(width / MAP_SAMPLES)
        sample = self.values[:, :, ::row_step, ::column_step].reshape(images, channels, 1, -1)

        # The grid can miss a small noisy region in a map of zeros, so a sample of zeros gets the map's maximum too.
        is_all_zero = sample.max(axis=3, keepdims=True) == 0
        missed = self.values.max(axis=(2, 3), keepdims=True) * is_all_zero
        return replace(self, values=np.concatenate([sample, missed], axis=3), is_sample=True)

    def typical(self) -> np.ndarray:
        """Return the typical sigmas, ``(images, channels)``. One is 0 only if its whole map is."""
        sample = self.sampled().values
        sample = sample.reshape(*sample.shape[:2], -1)
        typical = quantiles_above(sample, 0, [TYPICAL_QUANTILE])[..., 0]
        return np.broadcast_to(typical, (self.images, self.channels))
