"""Sums and means over each pixel's 3x3 neighbourhood, in any array namespace."""

from typing import Any

from ..common.arrays import Array


def box_sum(xp: Any, images: Array, border: str = "constant") -> Array:
    """Sum each pixel's 3x3 neighbourhood in ``(images, channels, height, width)``. `border` is a mode of `np.pad`."""
    padded = xp.pad(images, [(0, 0), (0, 0), (1, 1), (1, 1)], mode=border)
    down_columns = padded[:, :, :-2] + padded[:, :, 1:-1] + padded[:, :, 2:]
    return down_columns[..., :-2] + down_columns[..., 1:-1] + down_columns[..., 2:]


def box_mean(xp: Any, images: Array, border: str = "constant") -> Array:
    """Average each pixel's 3x3 neighbourhood. The arguments are those of `box_sum`."""
    return box_sum(xp, images, border) / 9
