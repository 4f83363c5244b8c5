"""Sums over each pixel's neighbours."""

from typing import Any

from ..common.arrays import Array


def box_sum(xp: Any, planes: Array, border: str = "constant") -> Array:
    """Sum each pixel's 3x3 neighbourhood."""
    padded = xp.pad(planes, [(0, 0), (0, 0), (1, 1), (1, 1)], mode=border)
    rows = padded[:, :, :-2] + padded[:, :, 1:-1] + padded[:, :, 2:]
    return rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]
