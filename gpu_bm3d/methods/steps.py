"""What a plan is made of: steps, each of which takes normalised images and returns them with a better estimate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.cells import LevelNetwork
from ..common.arrays import Array
from ..common.per_image import PerImage
from .level_map import LevelMap


@dataclass(frozen=True, eq=False)
class Measurements(PerImage):
    """What was measured in the whole of each image, so that all its tiles are treated alike.

    The arrays are on the host, and in the units of the normalised images.
    """

    # (images, channels, lags, lags): the noise's autocovariance, with lag 0 in the middle. White noise has one lag.
    covariance: np.ndarray
    centres: np.ndarray  # (images, regions): the luminance of each region of bounded BM3D
    stripes: np.ndarray  # (images, channels, columns or rows): the offset of each stripe, for `Destripe`
    first_is_luminance: bool = False  # of the channels; otherwise luminance is their mean
    network: LevelNetwork | None = None  # which estimates levels, for `FittedLevels`
    drift: np.ndarray | None = None  # (images,): the level of each plane of a stack, for `DriftingLevels`
    finest_step: np.ndarray | None = None  # (images,): the least gap between two values, for `RemoveHotPixels`
    axes: np.ndarray | None = None  # (images, components, channels): the principal axes, for `InComponents`
    means: np.ndarray | None = None  # (images, channels): the mean of each band, for `InComponents`

    @property
    def variance(self) -> np.ndarray:
        """The noise's variance in one pixel: ``(images, channels)``."""
        middle = self.covariance.shape[2] // 2
        return self.covariance[:, :, middle, middle]

    @property
    def is_correlated(self) -> bool:
        """Whether neighbouring pixels share some of their noise."""
        return self.covariance.shape[2] > 1

    @cached_property
    def tables(self) -> dict[Hashable, np.ndarray]:
        """A cache of what steps derive from the measurements, for later tiles and calls."""
        return {}


@dataclass(frozen=True)
class Normalised:
    """A tile of some images, as float32 ``(images, channels, height, width)`` in units of the noise's sigma."""

    noisy: Array
    measured: Measurements
    estimate: Array = None  # the best so far, or the caller's pilot
    origin: tuple[int, int] = (0, 0)  # the row and column at which the tile starts in the whole image
    missing: Array = None  # true where the image has no value, in the image's own channels
    masked: Array = None  # true where the image has a mask, as one channel
    motion: Array = None  # of a video, once a pass has found it
    levels: LevelMap | None = None  # of the noise, if it varies over the image
    variance: Array = None  # each pixel's, as a multiple of the measured variance, for `GivenLevels`


class Reach(NamedTuple):
    """From how many pixels away the input can change each array of `Normalised`. It sets a tile's halo."""

    noisy: int = 0
    estimate: int = 0
    levels: int = 0  # a group's level, counted from the centre of its reference block

    def after_pass(self, own: int, radius: int, block: int) -> "Reach":
        """Return the reach after a pass whose own is `own`, and whose matches are within `radius` of a reference."""
        through_blocks = self.estimate + own
        through_levels = radius + math.ceil(block / 2) + self.levels
        return self._replace(estimate=max(through_blocks, through_levels))

    def after_changing_noisy(self, noisy: int) -> "Reach":
        """Return the reach after a step that changes the noisy images, whose reach becomes `noisy`."""
        return self._replace(noisy=noisy, estimate=max(self.estimate, noisy))


NO_REACH = Reach()


class Step(ABC):
    """One thing that is done to an image. A subclass is a frozen dataclass, so that equal plans can be found."""

    grid = 1  # a tile must start at a multiple of this many pixels
    spans_planes = False  # whether the images are the planes of a stack, so that a tile must have all of them
    kept_copies = 0  # arrays of the images' size that the step leaves in memory through all later steps

    @abstractmethod
    def reach(self, before: Reach) -> Reach:
        """Return the reach of the step's output, given that of its input."""

    @abstractmethod
    def floats_per_pixel(self, channels: int) -> float:
        """Return about how much memory the step needs, with its input and output."""

    @abstractmethod
    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        """Queue the work on the backend, and return the step's output."""


def grid_of(steps: Iterable[Step]) -> int:
    """Return the number of pixels at a multiple of which a tile must start, to suit all of `steps`."""
    return math.lcm(*(step.grid for step in steps))


def reach_of(steps: Iterable[Step], start: Reach = NO_REACH) -> Reach:
    """Return the reach of the output of `steps`, if that of their input is `start`."""
    reach = start
    for step in steps:
        reach = step.reach(reach)
    return reach


def run_steps(
    backend: Backend, steps: Iterable[Step], normalised: Normalised, done: Callable[[], object] = lambda: None
) -> Normalised:
    """Run `steps` in order, and call `done` after each."""
    for step in steps:
        normalised = step.run(backend, normalised)
        done()
    return normalised
