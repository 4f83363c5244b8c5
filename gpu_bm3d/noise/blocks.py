"""The evidence that every estimator works from: DCT spectra of blocks that are neither blank nor clipped."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..methods.transforms import basis

BLOCK = 8
MOST_BLOCKS = 16384
FEWEST_BLOCKS = 8
FREQUENCY = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()  # of each coefficient


def _near(flags: np.ndarray, reach: int) -> np.ndarray:
    """Spread flags over the last two axes."""
    for _ in ("along rows", "along columns"):
        spread = flags.copy()
        for shift in range(1, reach + 1):
            spread[..., shift:] |= flags[..., :-shift]
            spread[..., :-shift] |= flags[..., shift:]
        flags = spread.swapaxes(-1, -2)
    return flags


def usable_blocks(pieces: np.ndarray, zero_is_clipped: bool = True) -> np.ndarray:
    """Return ``(channels, blocks, 64)`` from pieces of images, ``(pieces, channels, height, width)``.

    Borders, masks and clipped areas hold less noise than the rest, and would pass for its flattest parts.
    """
    channels = pieces.shape[1]
    positions = len(pieces) * (pieces.shape[2] - BLOCK + 1) * (pieces.shape[3] - BLOCK + 1)
    # An odd stride meets JPEG's grid at every offset.
    stride = int(np.sqrt(positions / MOST_BLOCKS)) | 1
    stride += 2 * (positions > 2 * MOST_BLOCKS * stride**2)
    windows = sliding_window_view(pieces, (BLOCK, BLOCK), axis=(2, 3))[:, :, ::stride, ::stride]
    blocks = np.moveaxis(windows, 1, 0).reshape(channels, len(pieces), *windows.shape[2:4], BLOCK**2)

    blank = (blocks == blocks[..., :1]).all(axis=(0, -1))
    keep = ~_near(blank, (BLOCK - 1) // stride) & np.isfinite(blocks).all(axis=(0, -1))
    blocks = blocks.reshape(channels, -1, BLOCK**2) if keep.all() else blocks[:, keep]
    if not blocks.size:
        return blocks

    lowest, highest = blocks.min(axis=(1, 2), keepdims=True), blocks.max(axis=(1, 2), keepdims=True)
    extreme = (blocks == highest) | (blocks == lowest) if zero_is_clipped else blocks == highest
    clipped = (np.count_nonzero(extreme, axis=2) * (lowest < highest)[..., 0]).max(axis=0)
    keep = clipped <= max(1, np.quantile(clipped, 0.2))
    return blocks if keep.all() else blocks[:, keep]


def spectra(blocks: np.ndarray) -> np.ndarray:
    """Return the blocks' 2-D DCTs."""
    return blocks @ basis("dct", BLOCK).T.astype(blocks.dtype)


def normalise(pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return float32 pieces near 0..1 whatever their units, each channel's offset, and the scale."""
    values = pieces.astype(np.float64)
    values[~np.isfinite(values)] = np.nan
    offset = np.nan_to_num(np.fmin.reduce(values, axis=(0, 2, 3)))
    values -= offset[:, None, None]
    scale = float(np.nan_to_num(np.fmax.reduce(values, axis=None))) or 1.0
    return (values / scale).astype(np.float32, order="C"), offset, scale
