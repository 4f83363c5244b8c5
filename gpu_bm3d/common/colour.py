"""Colour spaces that have one channel of luminance and two of chroma."""

from typing import Any, NamedTuple

import numpy as np

from .arrays import Array


class ColourSpace(NamedTuple):
    """The 3x3 matrices from red, green and blue, and back."""

    forward: np.ndarray
    inverse: np.ndarray


# The opponent space is orthonormal, so white noise stays white in it.
OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

# JPEG's YCbCr (ITU-R BT.601). A camera compresses in this space, so its noise separates best here.
YCBCR = np.array(
    [
        [0.299, 0.587, 0.114],
        [-0.168736, -0.331264, 0.5],
        [0.5, -0.418688, -0.081312],
    ]
)
_SCALED_YCBCR = YCBCR * 3**0.5  # so that grey has the same luminance as in the opponent space

COLOUR_SPACES = {
    "opponent": ColourSpace(forward=OPPONENT, inverse=OPPONENT.T),
    "ycbcr": ColourSpace(forward=_SCALED_YCBCR, inverse=np.linalg.inv(_SCALED_YCBCR)),
}


def mix_channels(xp: Any, images: Array, matrix: np.ndarray, out: Array = None) -> Array:
    """Multiply the channels of ``(images, channels, height, width)`` by a square matrix, into `out` or a new array.

    The terms are added in a fixed order, which a matrix product would leave to the library.
    """
    mixed = xp.empty(images.shape, images.dtype) if out is None else out
    for channel, weights in enumerate(matrix.tolist()):
        first, *others = [source for source, weight in enumerate(weights) if weight]
        total = xp.multiply(images[:, first], weights[first], out=mixed[:, channel])
        for source in others:
            total += images[:, source] * weights[source]
    return mixed
