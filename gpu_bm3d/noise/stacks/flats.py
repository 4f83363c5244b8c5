"""The flattest blocks of a plane show its noise, and those of two planes show how much of it they share."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...methods.bases import dct_matrix
from ..frequencies import BLOCK, FREQUENCY, HORIZONTAL, IS_EVEN, VERTICAL

FLAT_SHARE = 1 / 3  # of the usable blocks, in which noise is measured
FEWEST_FLAT = 12  # blocks, if there are so many
LOWEST_MEASURED = 4  # frequency

# Flat blocks are chosen by odd coefficients and measured in even ones, as in a survey. Stripes lie in the first row or
# column of the coefficients, so those are not measured.
_CHOOSING = ~IS_EVEN & (FREQUENCY < BLOCK)
MEASURED = IS_EVEN & (FREQUENCY >= LOWEST_MEASURED) & (VERTICAL > 0) & (HORIZONTAL > 0)
_IS_FINEST = FREQUENCY[MEASURED] >= BLOCK


class Flat(NamedTuple):
    """The flattest blocks of one plane, or of two planes at the same places. There are none if all is blank."""

    coefficients: np.ndarray  # (planes, blocks, measured coefficients)
    means: np.ndarray  # (blocks,), in the first plane

    @property
    def is_empty(self) -> bool:
        """Whether no block was usable."""
        return not self.coefficients.size

    @property
    def energy(self) -> float:
        """The mean square of a coefficient: the noise's variance, and a little texture."""
        if self.is_empty:
            return 0.0
        return float(np.mean(self.coefficients**2))

    @property
    def change(self) -> float:
        """Half the mean square difference between two planes: the variance of the noise that they do not share."""
        if self.is_empty:
            return 0.0
        first, second = self.coefficients
        return float(np.mean((first - second) ** 2)) / 2

    @property
    def finest(self) -> "Flat":
        """The same blocks, with only the higher frequencies."""
        return self._replace(coefficients=self.coefficients[..., _IS_FINEST])

    @property
    def uncertainty(self) -> float:
        """The relative standard error of `energy` or of `change`, as for any variance of Gaussian samples."""
        return (2 / max(1, self.coefficients[0].size)) ** 0.5


class Blocks(NamedTuple):
    """All the blocks of a plane's crops, side by side with no overlap."""

    pixels: np.ndarray  # (blocks, 64)
    coefficients: np.ndarray  # (blocks, measured coefficients)
    texture: np.ndarray  # (blocks,): the energy of the choosing coefficients. NaN where a block is blank or holds NaN


@cache
def _transform() -> np.ndarray:
    """Return the columns of the 2-D DCT that give the measured coefficients, and then the choosing ones."""
    dct = np.kron(dct_matrix(BLOCK), dct_matrix(BLOCK)).T.astype(np.float32)
    return np.hstack([dct[:, MEASURED], dct[:, _CHOOSING]])


def blocks_of(crops: np.ndarray) -> Blocks:
    """Cut ``(crops, height, width)`` into blocks, and transform those."""
    count, height, width = crops.shape
    rows = height // BLOCK
    columns = width // BLOCK
    covered = crops[:, : rows * BLOCK, : columns * BLOCK]
    pixels = covered.reshape(count, rows, BLOCK, -1, BLOCK).swapaxes(2, 3).reshape(-1, BLOCK**2)
    relative = pixels - pixels[:, :1]  # exactly 0 in a blank block

    # A row of blocks at a time is too little for BLAS to start threads, which would spin against ours.
    coefficients = (relative.reshape(-1, columns, BLOCK**2) @ _transform()).reshape(len(pixels), -1)
    measured, choosing = np.split(coefficients, [MEASURED.sum()], axis=1)
    varies = np.einsum("bi,bi->b", relative, relative) > 0
    texture = np.where(varies, np.einsum("bi,bi->b", choosing, choosing), np.nan)
    return Blocks(pixels=pixels, coefficients=measured, texture=texture)


def flattest(*planes: Blocks) -> Flat:
    """Pick the blocks that are flattest in one plane, or in two planes together."""
    texture = np.sum([plane.texture for plane in planes], axis=0)
    usable = np.count_nonzero(~np.isnan(texture))
    count = min(usable, max(FEWEST_FLAT, int(FLAT_SHARE * usable)))
    chosen = np.argsort(texture)[:count]  # NaN sorts last
    return Flat(
        coefficients=np.stack([plane.coefficients[chosen] for plane in planes]),
        means=planes[0].pixels[chosen].mean(axis=1),
    )
