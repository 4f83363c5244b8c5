"""Bounded samples of images. Whatever holds for a whole image is worked out from one, so tiles agree."""

import numpy as np

from ..backends.base import Array
from .arrays import to_host

GLANCE = 24  # pixels along a side of the sample that shows an image's range
PIECE = 64  # pixels along a side of each piece of a mosaic
PIECES = 96  # in a mosaic


def glance(stack: Array) -> Array:
    """Return evenly spread pixels of ``(images, channels, height, width)``."""
    height, width = stack.shape[2:]
    rows = min(height, max(GLANCE, GLANCE**2 // width))
    down, across = -(-height // rows), -(-width * rows // GLANCE**2)
    return stack[:, :, down // 2 :: down, across // 2 :: across]


def _runs(side: int, count: int) -> np.ndarray:
    starts = np.linspace(0, side - PIECE, count).astype(int)
    return (starts[:, None] + np.arange(PIECE)).ravel()


def is_whole(height: int, width: int) -> bool:
    """Whether an image is small enough to be its own mosaic."""
    return height * width <= PIECES * PIECE**2


def mosaic(stack: Array) -> Array:
    """Return small images as they are, and large ones as evenly spread pieces, side by side."""
    height, width = stack.shape[2:]
    if is_whole(height, width):
        return stack
    rows = int(np.clip(round((PIECES * height / width) ** 0.5), 1, min(PIECES, max(1, height // PIECE))))
    columns = min(PIECES // rows, width // PIECE)
    if height >= PIECE:
        stack = stack[:, :, _runs(height, rows)]
    return stack[:, :, :, _runs(width, columns)] if width >= PIECE else stack


def pieces(image: np.ndarray, whole: bool) -> np.ndarray:
    """Cut the mosaic of one image at its seams, into ``(pieces, channels, height, width)``."""
    channels, height, width = image.shape
    if whole:
        return image[None]
    down, across = min(height, PIECE), min(width, PIECE)
    grid = image.reshape(channels, height // down, down, width // across, across)
    return grid.transpose(1, 3, 0, 2, 4).reshape(-1, channels, down, across)


def pieces_of(stack: Array, i: int) -> np.ndarray:
    """Return the pieces of one image of a stack, on the host."""
    return pieces(to_host(mosaic(stack[i : i + 1]))[0], is_whole(*stack.shape[2:]))
