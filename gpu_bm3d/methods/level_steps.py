"""The steps that make a `LevelMap`, for noise whose level varies. One of them comes before the passes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..backends.base import Backend
from ..backends.cells import CELL_SIDE, FAR_CELLS
from ..backends.resampling import Resampling
from ..common.arrays import Array
from .level_map import LevelMap
from .steps import Normalised, Reach, Step

LEVEL_SPACING = CELL_SIDE // 2  # pixels between a map's points: the usual step, so that each reference has its own
_TO_NEAREST_POINT = LEVEL_SPACING // 2  # the most pixels from a block's centre to the point that gives its level
# From pixels to points: the mean of the 8x8 pixels around each point.
_BLOCK_MEANS = Resampling(taps=((1 / CELL_SIDE,) * CELL_SIDE,), stride=LEVEL_SPACING, lead=CELL_SIDE // 2)
# From cells to points, which lie by turns between two cells and at the centre of one.
_BETWEEN_CELLS = Resampling(taps=((0.5, 0.5), (0.0, 1.0)), lead=1)


@dataclass(frozen=True)
class GivenLevels(Step):
    """Takes the levels from each pixel's variance, which comes from the caller's map of sigma."""

    grid = LEVEL_SPACING
    kept_copies = 2  # the map of sigma, and the variance

    def reach(self, before: Reach) -> Reach:
        return before._replace(levels=_TO_NEAREST_POINT + _BLOCK_MEANS.lead)

    def floats_per_pixel(self, channels: int) -> float:
        return 3 * channels

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        values = backend.resample(normalised.variance, _BLOCK_MEANS, _map_size(normalised))
        return _with_levels(normalised, values)


@dataclass(frozen=True)
class FittedLevels(Step):
    """Estimates the levels from the noisy images, by the fitted network."""

    grid = CELL_SIDE

    def reach(self, before: Reach) -> Reach:
        cells = 1 + FAR_CELLS  # a point reads the cell on each side of it, and those read their neighbourhoods
        return before._replace(levels=before.noisy + _TO_NEAREST_POINT + cells * CELL_SIDE)

    def floats_per_pixel(self, channels: int) -> float:
        return 3 * channels

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        network = normalised.measured.network
        if network is None:
            raise ValueError("levels cannot be fitted without a network among the measurements")
        return with_cell_levels(backend, normalised, backend.cell_levels(normalised.noisy, network))


@dataclass(frozen=True)
class DriftingLevels(Step):
    """Gives each plane of a stack the one level that was measured in it."""

    def reach(self, before: Reach) -> Reach:
        return before

    def floats_per_pixel(self, channels: int) -> float:
        return 2 * channels

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        channels = normalised.noisy.shape[1]
        drift = np.asarray(normalised.measured.drift, np.float32)
        values = drift.reshape(-1, 1, 1, 1).repeat(channels, axis=1)  # a map of one point
        return _with_levels(normalised, backend.xp.asarray(values))


def with_cell_levels(backend: Backend, normalised: Normalised, cells: Array) -> Normalised:
    """Return `normalised` with a map that is interpolated from `cells`, as `Backend.cell_levels` returns them."""
    return _with_levels(normalised, backend.resample(cells, _BETWEEN_CELLS, _map_size(normalised)))


def _with_levels(normalised: Normalised, values: Array) -> Normalised:
    return replace(normalised, levels=LevelMap(values=values, spacing=LEVEL_SPACING))


def _map_size(normalised: Normalised) -> tuple[int, int]:
    """Return how many rows and columns of points span the images from edge to edge."""
    height, width = normalised.noisy.shape[2:]
    return math.ceil(height / LEVEL_SPACING) + 1, math.ceil(width / LEVEL_SPACING) + 1
