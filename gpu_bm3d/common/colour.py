"""Colour spaces of luminance and two differences. The opponent one is orthonormal, so white noise stays white."""

from typing import Any, NamedTuple

import numpy as np

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


class ColourSpace(NamedTuple):
    """The matrices from red, green and blue, and back."""

    forward: np.ndarray
    inverse: np.ndarray


YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
COLOUR_SPACES = {
    "opponent": ColourSpace(OPPONENT, OPPONENT.T),
    # What a camera compresses in, and so where its noise comes apart. Grey is as long here as in the other.
    "ycbcr": ColourSpace(YCBCR * 3**0.5, np.linalg.inv(YCBCR * 3**0.5)),
}


def mix_channels(xp: Any, planes: Any, matrix: np.ndarray) -> Any:
    """Multiply the channels, which are axis 1, by a matrix."""
    mixed = xp.empty(planes.shape, planes.dtype)
    for i, row in enumerate(matrix.tolist()):
        first, *rest = (planes[:, j] * weight for j, weight in enumerate(row) if weight)
        mixed[:, i] = sum(rest, first)
    return mixed
