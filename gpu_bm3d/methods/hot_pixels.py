"""Find and replace lone hot and dead pixels, which BM3D would keep as detail.

A pixel's *background* is the median of the four pixels two steps away, and its *height* is its distance from that.
A hot pixel is high, while its neighbours are not: that tells it from a star, a line or an edge.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from .neighbourhoods import box_sum
from .steps import Normalised, Reach, Step

HOT_PIXEL_SIGMAS = 6.0  # the least height. Noise alone reaches it in about one pixel of ten million
MIN_HEIGHT_IN_STEPS = 4  # also in gaps between the image's values, since in a sparse image one photon is many sigmas
BACKGROUND_DISTANCE = 2  # pixels

# The most that the neighbours may have, as shares of a hot pixel's height:
MAX_MEDIAN_SHARE = 0.2  # the median of the nearest four. A star that is 1.5 pixels wide gives them 0.29
MAX_SECOND_HIGHEST_SHARE = 0.5  # the second highest of all eight, so that a pair is hot but a thin line is not
MAX_MOSAIC_SHARE = 1.0  # in a mosaic, the sum of all the others within 3x3, in every channel

_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0))
_CORNERS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


@dataclass(frozen=True)
class RemoveHotPixels(Step):
    """Replaces each hot or dead pixel of the noisy images by the median of its four nearest neighbours."""

    min_sigmas: float  # `HOT_PIXEL_SIGMAS`, in the normalised images' sigmas
    in_mosaic: bool = False  # whether the channels are the sites of a colour sensor's pattern

    kept_copies = 1  # the originals

    def reach(self, before: Reach) -> Reach:
        through_neighbours = before.noisy + BACKGROUND_DISTANCE + 1  # the 1 is a mosaic's 3x3 sum
        return before.after_changing_noisy(max(through_neighbours, before.levels))

    def floats_per_pixel(self, channels: int) -> float:
        return 18 * channels

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        xp = backend.xp
        noisy = normalised.noisy
        is_hot, replacement = find_hot_pixels(xp, noisy, self._min_height(xp, normalised), self.in_mosaic)
        return replace(normalised, noisy=xp.where(is_hot, replacement, noisy))

    def _min_height(self, xp: Any, normalised: Normalised) -> Array:
        """Return the height above which a lone pixel is hot, in a shape that broadcasts over the images."""
        measured = normalised.measured
        variance = xp.asarray(measured.variance[:, :, None, None].astype(np.float32))
        if normalised.levels is not None:
            height, width = normalised.noisy.shape[2:]
            levels = normalised.levels.on_grid(xp, np.arange(height), np.arange(width), block=1)
            variance = variance * levels.reshape(normalised.noisy.shape)
        finest_step = xp.asarray(np.asarray(measured.finest_step, np.float32))[:, None, None, None]
        return xp.maximum(self.min_sigmas * xp.sqrt(variance), MIN_HEIGHT_IN_STEPS * finest_step)


def find_hot_pixels(xp: Any, images: Array, min_height: Array, in_mosaic: bool) -> tuple[Array, Array]:
    """Return which values of ``(images, channels, height, width)`` are hot or dead, and a replacement for every one."""
    rows, columns = images.shape[2:]
    padded = images.take(xp.asarray(_padded_indices(rows)), axis=2)
    padded = padded.take(xp.asarray(_padded_indices(columns)), axis=3)

    def neighbour(dy: int, dx: int) -> Array:
        top = BACKGROUND_DISTANCE + dy
        left = BACKGROUND_DISTANCE + dx
        return padded[:, :, top : top + rows, left : left + columns]

    nearest = [neighbour(dy, dx) for dy, dx in _SIDES]
    diagonal = [neighbour(dy, dx) for dy, dx in _CORNERS]
    farther = [neighbour(BACKGROUND_DISTANCE * dy, BACKGROUND_DISTANCE * dx) for dy, dx in _SIDES]
    median = _median_of_four(xp, nearest)
    background = _median_of_four(xp, farther)
    sign = xp.sign(images - background)  # a dead pixel is a hot one upside down

    def height_of(values: Array) -> Array:
        return sign * (values - background)

    height = height_of(images)
    second_highest = _second_highest(xp, [height_of(values) for values in nearest + diagonal])
    is_hot = height > min_height
    is_hot &= height_of(median) < MAX_MEDIAN_SHARE * height
    is_hot &= second_highest < MAX_SECOND_HIGHEST_SHARE * height
    if in_mosaic:  # a star is half as wide in each channel, but lights the others too
        total = box_sum(xp, (images - background).sum(axis=1, keepdims=True))
        is_hot &= sign * total - height < MAX_MOSAIC_SHARE * height
    return is_hot, median


def _padded_indices(length: int) -> np.ndarray:
    """Return the indices that extend an axis at both ends, with pixels from further in than any neighbour.

    A mirror would make a pixel at the edge its own neighbour, or count one neighbour twice.
    """
    inner = np.arange(BACKGROUND_DISTANCE) + BACKGROUND_DISTANCE + 1
    last = length - 1
    return np.concatenate([inner[::-1], np.arange(length), last - inner]).clip(0, last)


def _median_of_four(xp: Any, values: list[Array]) -> Array:
    """Return the elementwise median, without the copies that a sort would make."""
    a, b, c, d = values
    higher_minimum = xp.maximum(xp.minimum(a, b), xp.minimum(c, d))
    lower_maximum = xp.minimum(xp.maximum(a, b), xp.maximum(c, d))
    return (higher_minimum + lower_maximum) / 2


def _second_highest(xp: Any, values: list[Array]) -> Array:
    """Return the elementwise second highest of two or more arrays."""
    highest = xp.maximum(values[0], values[1])
    second = xp.minimum(values[0], values[1])
    for value in values[2:]:
        second = xp.maximum(second, xp.minimum(highest, value))
        highest = xp.maximum(highest, value)
    return second
