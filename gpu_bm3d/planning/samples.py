"""Bounded samples of images. Whatever holds for a whole image is worked out from one, so tiles agree."""

from typing import NamedTuple

import numpy as np

from ..arrays import is_lazy
from ..backends.base import MAX_SIDE, MOST_SURVEYED, STATISTICS
from ..backends.device import Array
from ..noise.models import StripeNoise
from ..settings import NoisePerImage

CELLS = 16  # of 2x2 pixels, along a side of a thumbnail
CROP = 64  # pixels along a side of each crop of a large image
CROPS = 96
POOLED = 16  # images of a batch, for one model
PAIRS, MIDDLE = 6, 128  # of neighbouring planes that are compared, and pixels along a side of each
LINES = 256  # whole rows or columns, in which stripes are measured


def _pairs(side: int, count: int) -> np.ndarray:
    """Return evenly spread pairs of neighbouring places."""
    count = max(1, min(count, side // 2))
    starts = (2 * np.arange(count) + 1) * (side // 2) // (2 * count) * 2
    return np.minimum(starts[:, None] + np.arange(2), side - 1).ravel()


def thumbnail(stack: Array) -> Array:
    """Return evenly spread cells of 2x2 pixels of ``(images, channels, height, width)``, side by side."""
    height, width = stack.shape[2:]
    rows = _pairs(height, max(CELLS, 2 * CELLS**2 // width))
    columns = _pairs(width, 2 * CELLS**2 // len(rows))
    return stack[:, :, rows][:, :, :, columns] if is_lazy(stack) else stack[:, :, rows[:, None], columns]


def lines(stack: Array) -> tuple[Array, Array]:
    """Return some whole rows, and some whole columns as rows."""
    down, across = (-(-side // LINES) for side in stack.shape[2:])
    return stack[:, :, down // 2 :: down], stack[:, :, :, across // 2 :: across].swapaxes(2, 3)


def _runs(side: int, count: int) -> np.ndarray:
    starts = np.linspace(0, side - CROP, count).astype(int)
    return (starts[:, None] + np.arange(CROP)).ravel()


def is_small(height: int, width: int) -> bool:
    """Whether an image is its own sample."""
    return height * width <= CROPS * CROP**2 and max(height, width) <= CROPS * CROP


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


def piece_of(size: tuple[int, int]) -> tuple[int, int]:
    """Return the size of the pieces that `crops` lays side by side."""
    return size if is_small(*size) else (min(size[0], CROP), min(size[1], CROP))


def _needs(noise: NoisePerImage, regions: bool) -> tuple[bool, bool]:
    """Return whether planning needs crops, and whether it needs lines."""
    described = () if isinstance(noise, np.ndarray) else {id(each): each for each in noise}.values()
    striped = any(each == "stripes" or isinstance(each, StripeNoise) for each in described)
    return regions or any(isinstance(each, str) for each in described), striped


def bytes_needed(shape: tuple[int, int, int], noise: NoisePerImage, regions: bool) -> int:
    """Return about how much memory it takes to plan one image."""
    pixels = min(shape[1] * shape[2], CROPS * CROP**2)
    surveyed = 6 * pixels + 4 * STATISTICS * min(pixels, MOST_SURVEYED) * (2 if shape[0] == 3 else 1) + (1 << 15)
    return shape[0] * ((surveyed if _needs(noise, regions)[0] else 0) + 32 * min(pixels, 4 * CELLS**2))


class Samples(NamedTuple):
    """All that the planner sees of some images. What it does not need is None."""

    size: tuple[int, int]  # of the whole images
    thumbnails: Array
    crops: Array = None
    rows: Array = None
    columns: Array = None
    pilots: Array = None  # sampled like the crops, or else like the thumbnails
    neighbours: Array = None  # of a stack: the middles of some planes, each followed by the next
    piece: tuple[int, int] | None = None  # of the crops, if not what `size` implies

    @classmethod
    def of(cls, stack: Array, noise: NoisePerImage, regions: bool = False, pilot: Array = None) -> "Samples":
        """Sample a stack, which may be lazy, for this noise."""
        detailed, striped = _needs(noise, regions)
        pilots = None if pilot is None else (crops if detailed else thumbnail)(pilot)
        rows, columns = lines(stack) if striped else (None, None)
        return cls(stack.shape[2:], thumbnail(stack), crops(stack) if detailed else None, rows, columns, pilots)

    @classmethod
    def of_stack(cls, planes: Array, noise: NoisePerImage, pilot: Array = None) -> "Samples":
        """Sample the planes of one video or volume, to be pooled."""
        seen = cls.of(spread_over(planes), noise, False, None if pilot is None else pilot[:1])
        firsts = np.unique(np.linspace(0, max(0, len(planes) - 2), PAIRS).astype(int))
        rows, columns = (slice(max(0, side - MIDDLE) // 2, (side + MIDDLE) // 2) for side in planes.shape[2:])
        pairs = np.minimum(firsts[:, None] + np.arange(2), len(planes) - 1).ravel()
        return seen._replace(neighbours=planes[:, :, rows, columns][pairs])

    def pooled(self) -> "Samples":
        """Return the samples of one image that has the pieces of all of these, one below another."""

        def joined(sample: Array) -> Array:
            return sample.swapaxes(0, 1).reshape(1, sample.shape[1], -1, sample.shape[3])

        arrays = {
            name: joined(each)
            for name in ("thumbnails", "crops", "rows", "columns")
            if (each := getattr(self, name)) is not None
        }
        return self._replace(**arrays, piece=piece_of(self.size))


def spread_over(stack: Array) -> Array:
    """Return a few images from all along a stack, to be pooled."""
    tallest = min(stack.shape[2], CROPS * CROP)
    return stack[:: -(-len(stack) // min(POOLED, MAX_SIDE // tallest))]
