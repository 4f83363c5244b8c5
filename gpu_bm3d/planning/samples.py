"""Bounded samples of images. Whatever holds for a whole image is worked out from one, so tiles agree."""

import numpy as np

from ..arrays import to_host
from ..backends.device import Array

THUMBNAIL = 24  # pixels along a side of the sample that shows an image's range
CROP = 64  # pixels along a side of each crop of a large image
CROPS = 96


def thumbnail(stack: Array) -> Array:
    """Return evenly spread pixels of ``(images, channels, height, width)``."""
    height, width = stack.shape[2:]
    rows = min(height, max(THUMBNAIL, THUMBNAIL**2 // width))
    down, across = -(-height // rows), -(-width * rows // THUMBNAIL**2)
    return stack[:, :, down // 2 :: down, across // 2 :: across]


def _runs(side: int, count: int) -> np.ndarray:
    starts = np.linspace(0, side - CROP, count).astype(int)
    return (starts[:, None] + np.arange(CROP)).ravel()


def is_small(height: int, width: int) -> bool:
    """Whether an image is its own sample."""
    return height * width <= CROPS * CROP**2


def crops(stack: Array) -> Array:
    """Return small images as they are, and large ones as evenly spread crops, side by side."""
    height, width = stack.shape[2:]
    if is_small(height, width):
        return stack
    rows = int(np.clip(round((CROPS * height / width) ** 0.5), 1, min(CROPS, max(1, height // CROP))))
    columns = min(CROPS // rows, width // CROP)
    if height >= CROP:
        stack = stack[:, :, _runs(height, rows)]
    return stack[:, :, :, _runs(width, columns)] if width >= CROP else stack


def pieces(image: np.ndarray, whole: bool) -> np.ndarray:
    """Cut the crops of one image at their seams, into ``(pieces, channels, height, width)``."""
    channels, height, width = image.shape
    if whole:
        return image[None]
    down, across = min(height, CROP), min(width, CROP)
    grid = image.reshape(channels, height // down, down, width // across, across)
    return grid.transpose(1, 3, 0, 2, 4).reshape(-1, channels, down, across)


def pieces_of(stack: Array, i: int) -> np.ndarray:
    """Return the pieces of one image of a stack, on the host."""
    return pieces(to_host(crops(stack[i : i + 1]))[0], is_small(*stack.shape[2:]))


def finite_values(thumbnails: np.ndarray) -> np.ndarray:
    """Return ``(images, channels, values)``, with a typical value in place of each missing one."""
    values = thumbnails.astype(np.float64).reshape(*thumbnails.shape[:2], -1)
    finite = np.isfinite(values)
    if finite.all():
        return values
    ranked = np.sort(np.where(finite, values, np.inf), axis=2)
    middle = np.take_along_axis(ranked, finite.sum(axis=2, keepdims=True) // 2, axis=2)
    return np.where(finite, values, np.where(np.isfinite(middle), middle, 0))
