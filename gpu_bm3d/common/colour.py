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


def mix_channels(xp: Any, images: Array, matrix: np.ndarray) -> Array:
    """Multiply the channels of ``(images, channels, height, width)`` by a square matrix.

    The terms are added in a fixed order, which a matrix product would leave to the library.
    """
    mixed = xp.empty(images.shape, images.dtype)
    for channel, weights in enumerate(matrix.tolist()):
        terms = [images[:, source] * weight for source, weight in enumerate(weights) if weight]
        total = terms[0]
        for term in terms[1:]:
            total = total + term
        mixed[:, channel] = total
    return mixed
