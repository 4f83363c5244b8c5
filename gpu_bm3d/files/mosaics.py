"""A colour sensor's mosaic is denoised with each place in its repeating pattern as a channel."""

import numpy as np


def to_channels(mosaics: np.ndarray, period: int) -> np.ndarray:
    """Turn ``(..., height, width)`` into ``(..., rows of patterns, columns of patterns, period**2)``."""
    *leading, height, width = mosaics.shape
    padding = [(0, 0)] * len(leading) + [(0, -height % period), (0, -width % period)]
    padded = np.pad(mosaics, padding, "reflect")  # which keeps the colours of a Bayer pattern
    cells = padded.reshape(*leading, padded.shape[-2] // period, period, -1, period).swapaxes(-3, -2)
    return cells.reshape(*cells.shape[:-2], -1)


def to_mosaics(channels: np.ndarray, period: int, size: tuple[int, ...]) -> np.ndarray:
    """Undo `to_channels`, for mosaics of a size."""
    *leading, rows, columns, _ = channels.shape
    whole = channels.reshape(*leading, rows, columns, period, period).swapaxes(-3, -2)
    return whole.reshape(*leading, rows * period, columns * period)[..., : size[0], : size[1]]
