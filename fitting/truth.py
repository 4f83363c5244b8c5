"""The noise that a pair really has: a spectrum and a level for each cell."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from gpu_bm3d.backends.cells import CELL_SIDE
from gpu_bm3d.noise.autocovariance import LAGS
from gpu_bm3d.noise.frequencies import IS_EVEN

LAG_WINDOW = np.exp(-np.add.outer(LAGS**2, LAGS**2) / 98)  # smooths a measured spectrum
LEAST_LEVEL = 1e-3
WIDE = 5  # cells along a side, over which slow changes of the level are measured


def cell_spectra(planes: np.ndarray) -> np.ndarray:
    """Return the DCT of each whole cell of ``(channels, height, width)``: ``(channels, rows, columns, 64)``."""
    rows, columns = (side // CELL_SIDE for side in planes.shape[1:])
    cells = planes[:, : rows * CELL_SIDE, : columns * CELL_SIDE].reshape(-1, rows, CELL_SIDE, columns, CELL_SIDE)
    return fft.dctn(cells.swapaxes(2, 3), axes=(3, 4), norm="ortho").reshape(len(planes), rows, columns, -1)


def _agreed(halves: np.ndarray) -> np.ndarray:
    """Return the mean of two measurements of a map about 0, shrunk as far as they disagree."""
    mean = halves.mean(axis=0)
    shared = np.mean(halves[0] * halves[1], axis=(1, 2), keepdims=True)
    return mean * np.clip(shared / (np.mean(mean**2, axis=(1, 2), keepdims=True) + 1e-12), 0, 1)


def _levels(noise: np.ndarray) -> np.ndarray:
    """Return each cell's share of the variance, without the scatter that even steady noise shows."""
    squares = cell_spectra(noise)[..., 1:] ** 2 + 1e-20
    squares /= np.sqrt(squares.mean(axis=(1, 2), keepdims=True))  # so that more than a few coefficients count
    halves = np.stack([squares[..., half[1:]].mean(axis=3) for half in (IS_EVEN, ~IS_EVEN)])
    logs = np.log(halves / halves.mean(axis=(2, 3), keepdims=True) + LEAST_LEVEL)
    logs -= logs.mean(axis=(2, 3), keepdims=True)
    wide = ndimage.uniform_filter(logs, (1, 1, WIDE, WIDE))
    levels = np.exp(_agreed(wide) + _agreed(logs - wide))
    return levels / levels.mean(axis=(1, 2), keepdims=True)


@dataclass(frozen=True)
class Truth:
    """Each array has a row for each filtered channel."""

    covariance: np.ndarray  # (channels, lags, lags)
    levels: np.ndarray  # (channels, rows, columns), with a mean of 1

    @classmethod
    def of(cls, noise: np.ndarray) -> Self:
        """Measure ``(channels, height, width)`` of noise."""
        centred = noise - noise.mean(axis=(1, 2), keepdims=True)
        size = [fft.next_fast_len(side + LAGS[-1], real=True) for side in noise.shape[1:]]
        lags = fft.irfft2(np.abs(fft.rfft2(centred, size)) ** 2, size)[:, LAGS[:, None], LAGS] / noise[0].size
        return cls(covariance=lags * LAG_WINDOW, levels=_levels(noise))
