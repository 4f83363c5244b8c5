"""Lone hot and dead pixels. BM3D would keep them, as detail."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from .neighbourhoods import box_sum
from .steps import Normalised, Reach, Step

HOT_PIXEL_SIGMAS = 6.0  # sigmas from the background. Noise alone gets so far in one pixel of ten million
# Of a pixel's height above the background, what its four neighbours may have. A star 1.5 pixels wide gives them 0.29.
MOST_SPREAD = 0.2
MOST_RIVAL = 0.5  # the same for the second highest of all eight, so that a thin line is no hot pixel, but a pair is
MOST_AROUND = 1.0  # the same for all of a mosaic's pixels nearby, together
FEWEST_STEPS = 4  # between the image's values. In a sparse image, one photon is many sigmas
REACH = 2  # pixels, at which the background is taken
_CROSS = ((0, 1), (0, -1), (1, 0), (-1, 0))
_CORNERS = ((1, 1), (1, -1), (-1, 1), (-1, -1))


def _middle_of_four(xp: Any, values: list[Array]) -> Array:
    a, b, c, d = values
    low = xp.maximum(xp.minimum(a, b), xp.minimum(c, d))
    high = xp.minimum(xp.maximum(a, b), xp.maximum(c, d))
    return (low + high) / 2


def _second_highest(xp: Any, values: list[Array]) -> Array:
    highest, second = xp.maximum(*values[:2]), xp.minimum(*values[:2])
    for value in values[2:]:
        second = xp.maximum(second, xp.minimum(highest, value))
        highest = xp.maximum(highest, value)
    return second


def _places(side: int) -> np.ndarray:
    """Extend a side. A mirror would show a pixel at the edge itself, or its neighbour twice."""
    beyond = np.arange(REACH) + REACH + 1
    return np.concatenate([beyond[::-1], np.arange(side), side - 1 - beyond]).clip(0, side - 1)


def find_hot_pixels(xp: Any, planes: Array, least: Array, in_mosaic: bool) -> tuple[Array, Array]:
    """Return which values are lone and more than `least` from their background, and what their neighbours say."""
    height, width = planes.shape[2:]
    padded = planes.take(xp.asarray(_places(height)), axis=2).take(xp.asarray(_places(width)), axis=3)

    def moved(down: int, across: int) -> Array:
        return padded[:, :, REACH + down : REACH + down + height, REACH + across : REACH + across + width]

    beside = _middle_of_four(xp, [moved(*step) for step in _CROSS])
    background = _middle_of_four(xp, [moved(REACH * down, REACH * across) for down, across in _CROSS])
    sign = xp.sign(planes - background)  # a dead pixel is a hot one upside down
    rise = sign * (planes - background)
    rival = _second_highest(xp, [sign * (moved(*step) - background) for step in _CROSS + _CORNERS])
    is_lone = (sign * (beside - background) < MOST_SPREAD * rise) & (rival < MOST_RIVAL * rise)
    if in_mosaic:  # a star is half as wide in each channel, but lights the others too
        around = box_sum(xp, (planes - background).sum(axis=1, keepdims=True))
        is_lone &= sign * around - rise < MOST_AROUND * rise
    return is_lone & (rise > least), beside


@dataclass(frozen=True)
class RemoveHotPixels(Step):
    """Gives each the middle value of its neighbours."""

    min_sigmas: float  # `HOT_PIXEL_SIGMAS`, in the planes' sigmas
    in_mosaic: bool = False

    kept_copies = 1  # the originals

    def reach(self, before: Reach) -> Reach:
        noisy = max(before.noisy + REACH + 1, before.levels)
        return before._replace(noisy=noisy, estimate=max(before.estimate, noisy))

    def floats_per_pixel(self, channels: int) -> float:
        return 18 * channels

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        xp, covariance = backend.xp, planes.measured.covariance
        middle = covariance.shape[2] // 2
        variance = xp.asarray(covariance[:, :, middle, middle, None, None].astype(np.float32))
        if planes.levels is not None:
            rows, columns = (np.arange(side) for side in planes.noisy.shape[2:])
            variance = variance * planes.levels.on_grid(xp, rows, columns, block=1).reshape(planes.noisy.shape)
        steps = xp.asarray(np.asarray(planes.measured.finest_step, np.float32))[:, None, None, None]
        least = xp.maximum(self.min_sigmas * xp.sqrt(variance), FEWEST_STEPS * steps)
        is_hot, beside = find_hot_pixels(xp, planes.noisy, least, self.in_mosaic)
        return replace(planes, noisy=xp.where(is_hot, beside, planes.noisy))
