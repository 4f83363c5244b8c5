"""A map of the noise's level, from which each group takes the value at the centre of its reference block."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..backends.levels import LEVEL_RANGE
from ..common.arrays import Array


@dataclass(frozen=True)
class LevelMap:
    """The noise's level at evenly spaced points, the first of which is the tile's top left corner."""

    values: Array  # float32 (images, channels, rows, columns)
    spacing: float  # pixels between the points

    def halved(self) -> Self:
        """Return the map for the same images at half their size."""
        return replace(self, spacing=self.spacing / 2)

    def on_grid(self, xp: Any, rows: np.ndarray, columns: np.ndarray, block: int) -> Array:
        """Return ``(images, channels, groups)``, for the blocks whose corners are where `rows` and `columns` cross."""
        point_rows = xp.asarray(self._nearest_points(rows, block, axis=2))
        point_columns = xp.asarray(self._nearest_points(columns, block, axis=3))
        levels = self.values.take(point_rows, axis=2).take(point_columns, axis=3)
        return levels.reshape(*levels.shape[:2], -1).clip(*LEVEL_RANGE)

    def in_stack(self, xp: Any, planes: Array, corners: Array, block: int) -> Array:
        """Return ``(channels, groups)``, for blocks that span planes: the mean of the levels in those planes.

        `planes` is ``(groups, depth)``, and `corners` is ``(groups, depth, 2)``.
        """
        depth = planes.shape[1]
        rows = self._nearest_points(corners[..., 0], block, axis=2)
        columns = self._nearest_points(corners[..., 1], block, axis=3)
        by_plane = self.values[planes, :, rows, columns].clip(*LEVEL_RANGE)
        total: Array = sum(by_plane[:, z] for z in range(depth))  # in the same order on every device
        return xp.ascontiguousarray(total.T) / np.float32(depth)

    def _nearest_points(self, corners: Array, block: int, axis: int) -> Array:
        """Return the indices along an axis of `values` that are nearest to the centres of some blocks."""
        centres = corners + block / 2
        points = (centres / self.spacing + 0.5).astype(np.int32)
        return points.clip(0, self.values.shape[axis] - 1)
