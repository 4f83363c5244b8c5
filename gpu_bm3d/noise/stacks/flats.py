"""The flattest blocks of a plane show its noise, and those of two planes how much of it they share."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...methods.bases import dct_matrix
from ..estimators.table import BLOCK, FREQUENCY, IS_EVEN

FLAT_SHARE = 1 / 3  # of the blocks, in which noise is measured
FEWEST_FLAT = 12  # blocks, if there are so many

# Flat blocks are chosen by their odd coefficients and measured in even ones, as in a survey. Stripes are in neither.
_DOWN, _ACROSS = np.indices((BLOCK, BLOCK)).reshape(2, -1)
_CHOOSING = ~IS_EVEN & (FREQUENCY < BLOCK)
MEASURED = IS_EVEN & (FREQUENCY >= 4) & (_DOWN > 0) & (_ACROSS > 0)
_IS_FINEST = FREQUENCY[MEASURED] >= BLOCK


class Flat(NamedTuple):
    """The flattest blocks of one plane, or of two planes at the same places."""

    spectra: np.ndarray  # (planes, blocks, measured coefficients)
    means: np.ndarray  # of the blocks, in the first plane

    @property
    def energy(self) -> float:
        """The mean square of a coefficient: the noise's variance, and a little texture. 0 if all is blank."""
        return float(np.mean(self.spectra**2)) if self.spectra.size else 0.0

    @property
    def change(self) -> float:
        """Half that of the two planes' difference. It is the variance of the noise that they do not share."""
        return float(np.mean((self.spectra[0] - self.spectra[1]) ** 2)) / 2 if self.spectra.size else 0.0

    @property
    def finest(self) -> "Flat":
        """The finer half of the coefficients."""
        return self._replace(spectra=self.spectra[..., _IS_FINEST])

    @property
    def uncertainty(self) -> float:
        """The relative standard error of either."""
        return (2 / max(1, self.spectra[0].size)) ** 0.5


class Blocks(NamedTuple):
    """All the blocks of a plane's patches."""

    pixels: np.ndarray  # (blocks, 64)
    spectra: np.ndarray  # (blocks, measured coefficients)
    texture: np.ndarray  # the energy of the coefficients that choose. NaN where a block is blank or holds NaN


@cache
def _transform() -> np.ndarray:
    """Return the columns of the 2-D DCT that are measured, and then those that choose."""
    whole = np.kron(dct_matrix(BLOCK), dct_matrix(BLOCK)).T.astype(np.float32)
    return np.hstack([whole[:, MEASURED], whole[:, _CHOOSING]])


def blocks_of(patches: np.ndarray) -> Blocks:
    """Cut ``(patches, height, width)`` into blocks, and transform those."""
    count, height, width = patches.shape
    whole = patches[:, : height - height % BLOCK, : width - width % BLOCK]
    pixels = whole.reshape(count, height // BLOCK, BLOCK, -1, BLOCK).swapaxes(2, 3).reshape(-1, BLOCK**2)
    relative = pixels - pixels[:, :1]
    # A row of blocks at a time is too little for BLAS to start threads, which would spin against ours.
    spectra = (relative.reshape(-1, width // BLOCK, BLOCK**2) @ _transform()).reshape(len(pixels), -1)
    measured, choosing = np.split(spectra, [MEASURED.sum()], axis=1)
    is_lively = np.einsum("bi,bi->b", relative, relative) > 0
    texture = np.where(is_lively, np.einsum("bi,bi->b", choosing, choosing), np.nan)
    return Blocks(pixels=pixels, spectra=measured, texture=texture)


def flattest(*planes: Blocks) -> Flat:
    """Measure the blocks that are flattest in some planes together."""
    texture = np.sum([each.texture for each in planes], axis=0)
    usable = np.count_nonzero(~np.isnan(texture))
    chosen = np.argsort(texture)[: min(usable, max(FEWEST_FLAT, int(FLAT_SHARE * usable)))]
    return Flat(
        spectra=np.stack([each.spectra[chosen] for each in planes]),
        means=planes[0].pixels[chosen].mean(axis=1),
    )
