"""A colour sensor's mosaic is denoised with each place in its repeating pattern as a channel."""

import numpy as np


def to_channels(mosaics: np.ndarray, period: int) -> np.ndarray:
    """Split mosaics into one channel for each place in their pattern.

    Parameters
    ----------
    mosaics : ndarray of shape (..., height, width)
        They are padded at the bottom and the right to a multiple of `period`.
    period : int
        The side of the pattern in pixels, such as 2 for Bayer's.

    Returns
    -------
    ndarray of shape (..., ceil(height / period), ceil(width / period), period**2)
        The channels run along each row of the pattern in turn.
    """
    *leading, height, width = mosaics.shape
    padding = [(0, 0) for _ in leading]
    padding += [(0, -height % period), (0, -width % period)]
    padded = np.pad(mosaics, padding, "reflect")  # which keeps the colours of a Bayer pattern
    rows = padded.shape[-2] // period
    columns = padded.shape[-1] // period
    patterns = padded.reshape(*leading, rows, period, columns, period).swapaxes(-3, -2)
    return patterns.reshape(*leading, rows, columns, period**2)


def to_mosaics(channels: np.ndarray, period: int, size: tuple[int, ...]) -> np.ndarray:
    """Undo `to_channels`, for mosaics whose height and width were `size`."""
    *leading, rows, columns, _ = channels.shape
    height, width = size
    patterns = channels.reshape(*leading, rows, columns, period, period)
    padded = patterns.swapaxes(-3, -2).reshape(*leading, rows * period, columns * period)
    return padded[..., :height, :width]
