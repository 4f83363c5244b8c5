"""The evidence that every estimator works from: a small table of the mean statistics of some sets of blocks.

Blocks are chosen by some of their DCT coefficients and measured in others. Noise in the two is
independent, so choosing the flattest does not also choose the least noisy.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..backends.base import (
    CLIPPED,
    CLIPPED_HIGH,
    COLUMNS,
    COUNT,
    FUSED_BLOCK,
    MOST_SURVEYED,
    TEXTURES,
    Backend,
    Selections,
)
from ..backends.device import Array
from ..colour import OPPONENT
from ..rows import Rows

BLOCK = FUSED_BLOCK
FREQUENCY = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()  # of each coefficient


def band(low: int, high: int = 2 * BLOCK) -> np.ndarray:
    """Return the weights that average the squared coefficients between two frequencies."""
    inside = np.isin(FREQUENCY, range(low, high + 1))
    return (inside / inside.sum()).astype(np.float32)


IS_EVEN = FREQUENCY % 2 == 0  # in any stationary noise, these are uncorrelated with the others
FINE_BAND = band(10)
_TEXTURES = np.array([band(1, 8), *(band(1, 6) * FREQUENCY * half for half in (IS_EVEN, ~IS_EVEN))], np.float32)
_COARSE, _EVEN, _ODD = range(TEXTURES, CLIPPED)

# Each list is the rows of the table for the flattest so-and-so many of the blocks.
SHARES, HALF_SHARES, STRATA = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1), (0.02, 0.06, 0.2, 0.5), 12
_ROWS = [
    *((CLIPPED, (0, 1), _COARSE, share, 0) for share in SHARES),
    *((CLIPPED, (0, 1), one, share, other) for one, other in ((_EVEN, _ODD), (_ODD, _EVEN)) for share in HALF_SHARES),
    # A pixel with no photons is not clipped, so only white counts here.
    *((CLIPPED_HIGH, (i / STRATA, (i + 1) / STRATA), _COARSE, 0.25, 0) for i in range(STRATA)),
]
_SELECTIONS = Selections(
    *map(np.array, zip(*_ROWS, strict=True), (np.int32, np.float32, np.int32, np.float32, np.int32))
)
_BY_COARSE, _BY_EVEN, _BY_ODD, _BY_BRIGHTNESS = np.s_[:6, 6:10, 10:14, 14:]


@dataclass(frozen=True, eq=False)
class Survey(Rows):
    """The table, in units of `scale` from `offset`. Its views are the channels, then any opponent ones."""

    table: np.ndarray  # (images, views, selections, COLUMNS)
    offset: np.ndarray  # (images, channels)
    scale: np.ndarray  # (images,)
    white: np.ndarray  # (images,): the value that stands for white, in the image's units
    rough_sigma: np.ndarray  # (images, channels), in the image's units, for images with too few blocks
    enlarged: np.ndarray  # (images,): whether most pixels repeat their neighbours
    colours: str | None

    @property
    def blocks(self) -> np.ndarray:
        """How many blocks of each image were of use."""
        return self.table[:, 0, len(SHARES) - 1, COUNT]

    @property
    def own(self) -> np.ndarray:
        """The table for the image's own channels."""
        return self.table[:, : self.offset.shape[1]]

    @property
    def filtered(self) -> np.ndarray:
        """The table for the channels that are filtered."""
        return self.table[:, -self.offset.shape[1] :]

    @property
    def by_brightness(self) -> np.ndarray:
        """Flat blocks of each channel, from the darkest twelfth to the brightest."""
        return self.own[:, :, _BY_BRIGHTNESS]

    @property
    def everywhere(self) -> np.ndarray:
        """Each coefficient's mean square in all the blocks of each filtered channel."""
        return self.filtered[:, :, len(SHARES) - 1, :TEXTURES]

    def floors(self) -> np.ndarray:
        """Return each coefficient's mean square in the flattest blocks: ``(images, channels, HALF_SHARES, 64)``."""
        columns = self.filtered[..., :TEXTURES]
        return np.where(IS_EVEN, columns[:, :, _BY_ODD], columns[:, :, _BY_EVEN])


def by_texture(table: np.ndarray) -> np.ndarray:
    """Return a table's rows for the flattest `SHARES` of the blocks."""
    return table[:, :, _BY_COARSE]


@lru_cache(maxsize=64)
def block_corners(size: tuple[int, int], piece: tuple[int, int]) -> np.ndarray:
    """Spread blocks over a sample that is made of pieces, so that none crosses a seam."""
    places = [np.flatnonzero(np.arange(side) % each <= each - BLOCK) for side, each in zip(size, piece, strict=True)]
    positions = len(places[0]) * len(places[1])
    if positions <= MOST_SURVEYED:
        rows, columns = np.divmod(np.arange(positions), max(1, len(places[1])))
    else:  # a golden-ratio lattice is even, and meets the grid of JPEG or of an enlargement at every offset
        rows = np.arange(MOST_SURVEYED) * len(places[0]) // MOST_SURVEYED
        columns = (np.arange(MOST_SURVEYED) * 0.6180339887 % 1 * len(places[1])).astype(int)
    return np.stack([places[0][rows], places[1][columns]], axis=1)


def survey_planes(
    backend: Backend, planes: Array, corners: np.ndarray, limits: np.ndarray, colours: str | None
) -> Array:
    """Return the table for some normalised planes, on the backend's device."""
    views = np.eye(planes.shape[1]) if not colours else np.vstack([np.eye(3), OPPONENT])
    tables = corners.astype(np.int16), views.astype(np.float32), limits.astype(np.float32, order="C")
    return backend.survey(planes, *tables, _TEXTURES, _SELECTIONS)


def empty_table(images: int, channels: int, colours: str | None) -> np.ndarray:
    """Return the table of images that have no blocks."""
    return np.zeros((images, channels * (2 if colours else 1), len(_ROWS), COLUMNS), np.float32)
