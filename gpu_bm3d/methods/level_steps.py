"""The steps that map noise whose level varies over the image. One of them comes before the passes."""

from dataclasses import dataclass, replace

import numpy as np

from ..backends.base import Backend
from ..backends.cells import CELL_SIDE, FAR_CELLS
from ..backends.resampling import Resampling
from ..common.arrays import Array
from .level_map import LevelMap
from .steps import Normalised, Reach, Step

LEVEL_SPACING = CELL_SIDE // 2  # pixels between the points of the lattice
ROUNDING = LEVEL_SPACING // 2  # the furthest that a block's centre is from its point
# The mean of the block of 8x8 pixels around each point.
_BLOCK_MEANS = Resampling(taps=((1 / CELL_SIDE,) * CELL_SIDE,), stride=LEVEL_SPACING, lead=CELL_SIDE // 2)
# Points lie by turns between two cells and at the centre of one.
_BETWEEN_CELLS = Resampling(taps=((0.5, 0.5), (0.0, 1.0)), lead=1)


@dataclass(frozen=True)
class GivenLevels(Step):
    """Takes the levels from each pixel's variance, which the caller brought."""

    grid = LEVEL_SPACING
    kept_copies = 2  # the map, and the variance

    def reach(self, before: Reach) -> Reach:
        return before._replace(levels=ROUNDING + _BLOCK_MEANS.lead)

    def floats_per_pixel(self, channels: int) -> float:
        return 3 * channels

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        lattice = backend.resample(planes.variance, _BLOCK_MEANS, _lattice_size(planes))
        return replace(planes, levels=LevelMap(values=lattice, spacing=LEVEL_SPACING))


@dataclass(frozen=True)
class FittedLevels(Step):
    """Has the fitted network find the levels in the noisy planes."""

    grid = CELL_SIDE

    def reach(self, before: Reach) -> Reach:
        # A point reads the cell on each side of it, and those read their neighbourhoods.
        return before._replace(levels=before.noisy + ROUNDING + (1 + FAR_CELLS) * CELL_SIDE)

    def floats_per_pixel(self, channels: int) -> float:
        return 3 * channels

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        network = planes.measured.network
        if network is None:
            raise ValueError("levels cannot be fitted without a network among the measurements")
        return with_cell_levels(backend, planes, backend.cell_levels(planes.noisy, network))


@dataclass(frozen=True)
class DriftingLevels(Step):
    """Gives each plane of a stack one level, which was measured in it."""

    def reach(self, before: Reach) -> Reach:
        return before

    def floats_per_pixel(self, channels: int) -> float:
        return 2 * channels

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        drift = np.asarray(planes.measured.drift, np.float32)
        lattice = drift.reshape(-1, 1, 1, 1).repeat(planes.noisy.shape[1], axis=1)
        return replace(planes, levels=LevelMap(values=backend.xp.asarray(lattice), spacing=LEVEL_SPACING))


def with_cell_levels(backend: Backend, planes: Normalised, cells: Array) -> Normalised:
    """Give planes the levels that lie between those of their cells."""
    lattice = backend.resample(cells, _BETWEEN_CELLS, _lattice_size(planes))
    return replace(planes, levels=LevelMap(values=lattice, spacing=LEVEL_SPACING))


def _lattice_size(planes: Normalised) -> tuple[int, int]:
    """Return the rows and columns of points that span the planes from edge to edge."""
    height, width = planes.noisy.shape[2:]
    return -(-height // LEVEL_SPACING) + 1, -(-width // LEVEL_SPACING) + 1
