"""A map of the noise's level, from which each group takes the value at the centre of its reference block."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..backends.levels import LEVEL_RANGE
from ..common.arrays import Array


@dataclass(frozen=True)
class LevelMap:
    """Factors on the noise's variance, at the points of a lattice that starts at the planes' top left corner."""

    values: Array  # float32 (images, channels, rows, columns)
    spacing: float  # in pixels

    def halved(self) -> Self:
        """Return the map for planes of half the size."""
        return replace(self, spacing=self.spacing / 2)

    def on_grid(self, xp: Any, rows: np.ndarray, columns: np.ndarray, block: int) -> Array:
        """Return ``(images, channels, groups)``, for a reference block at each crossing of some rows and columns."""
        levels = self.values
        for axis, corners in ((2, rows), (3, columns)):
            levels = levels.take(xp.asarray(self._nearest(corners, block, axis)), axis=axis)
        return levels.reshape(*levels.shape[:2], -1).clip(*LEVEL_RANGE)

    def in_stack(self, xp: Any, planes: Array, corners: Array, block: int) -> Array:
        """Return ``(channels, groups)``: the mean over each reference block's `planes`, ``(groups, depth)``."""
        depth = planes.shape[1]
        rows = self._nearest(corners[..., 0], block, axis=2)
        columns = self._nearest(corners[..., 1], block, axis=3)
        by_plane = self.values[planes, :, rows, columns].clip(*LEVEL_RANGE)
        total: Array = sum(by_plane[:, z] for z in range(depth))
        return xp.ascontiguousarray(total.T) / np.float32(depth)

    def _nearest(self, corners: Array, block: int, axis: int) -> Array:
        """Return the points along an axis of the lattice that are nearest to the centres of some blocks."""
        points = (corners + block / 2) / self.spacing + 0.5
        return points.astype(np.int32).clip(0, self.values.shape[axis] - 1)
