"""A sigma for each pixel."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..common.arrays import Array
from .quantiles import TYPICAL_QUANTILE, quantiles_above

MAP_SAMPLES = 48  # along a side of a map, from which its typical sigma is found


@dataclass(frozen=True)
class SigmaMap:
    """A sigma for each pixel of some images, or of the planes of some stacks."""

    values: Array  # (images, channels, height, width), or 1 along an axis where it does not vary. On the host, or lazy
    images: int
    channels: int
    is_sample: bool = False  # whether its values are only some of a map's, in a row

    @classmethod
    def of_sample(cls, sample: np.ndarray) -> Self:
        """Return the map of one image that has these ``(channels, values)``."""
        return cls(values=sample[None, :, None], images=1, channels=len(sample), is_sample=True)

    def __getitem__(self, part: slice) -> Self:
        """Return the map of some of the images."""
        values = self.values[part] if len(self.values) > 1 else self.values
        return replace(self, values=values, images=len(range(self.images)[part]))

    def sampled(self) -> Self:
        """Return a small map with the same typical sigmas, which is all that a plan needs."""
        if self.is_sample:
            return self
        down, across = (-(-side // MAP_SAMPLES) for side in self.values.shape[2:])
        sample = self.values[:, :, ::down, ::across].reshape(*self.values.shape[:2], 1, -1)
        missed = self.values.max(axis=(2, 3), keepdims=True) * (sample.max(axis=3, keepdims=True) == 0)
        return replace(self, values=np.concatenate([sample, missed], axis=3), is_sample=True)

    def typical(self) -> np.ndarray:
        """Return ``(images, channels)`` sigmas, which are 0 only where the whole map is."""
        sample = self.sampled().values
        found = quantiles_above(sample.reshape(*sample.shape[:2], -1), 0, [TYPICAL_QUANTILE])[..., 0]
        return np.broadcast_to(found, (self.images, self.channels))
