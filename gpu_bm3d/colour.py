"""The opponent colour space: luminance and two differences. It is orthonormal, so white noise stays white."""

from typing import Any, NamedTuple

import numpy as np

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


class ColourSpace(NamedTuple):
    """The matrices from red, green and blue, and back."""

    forward: np.ndarray
    inverse: np.ndarray


COLOUR_SPACES = {"opponent": ColourSpace(OPPONENT, OPPONENT.T)}


def mix_channels(xp: Any, planes: Any, matrix: np.ndarray) -> Any:
    """Multiply the channels, which are axis 1, by a matrix."""
    mixed = xp.empty(planes.shape, planes.dtype)
    for i, row in enumerate(matrix.tolist()):
        first, *rest = (planes[:, j] * weight for j, weight in enumerate(row) if weight)
        mixed[:, i] = sum(rest, first)
    return mixed
