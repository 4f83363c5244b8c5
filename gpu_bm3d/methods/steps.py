"""What a plan is made of: steps, each of which takes planes and returns them with a better estimate."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.cells import LevelNetwork
from ..common.arrays import Array
from ..common.per_image import PerImage
from .level_map import LevelMap


@dataclass(frozen=True, eq=False)
class Measurements(PerImage):
    """What was measured in the whole of each image, so that all its tiles are treated alike."""

    covariance: np.ndarray  # (images, channels, lags, lags): the noise's, in the planes
    centres: np.ndarray  # (images, regions): the luminance of each region, for `bounded`
    stripes: np.ndarray  # (images, channels, columns or rows): their offsets, if there are any
    first_is_luminance: bool = False  # otherwise luminance is the mean of the channels
    network: LevelNetwork | None = None  # for `FittedLevels`
    drift: np.ndarray | None = None  # (images,), for `DriftingLevels`
    finest_step: np.ndarray | None = None  # (images,): between two values, for `RemoveHotPixels`
    axes: np.ndarray | None = None  # (images, components, channels), for `InComponents`
    means: np.ndarray | None = None  # (images, channels), in the planes, for the same

    @cached_property
    def tables(self) -> dict[Hashable, np.ndarray]:
        """What steps have derived from these, for later tiles and calls to read."""
        return {}


@dataclass(frozen=True)
class Normalised:
    """A tile of some images, as float32 ``(images, channels, height, width)`` in units of the noise's sigma."""

    noisy: Array
    measured: Measurements
    estimate: Array = None  # the best so far, or the caller's pilot
    origin: tuple[int, int] = (0, 0)  # of the tile in the whole image
    missing: Array = None  # true where the image has no value, by its own channels
    masked: Array = None  # true where it has a mask, as one channel
    motion: Array = None  # in a video, once it has been found
    levels: LevelMap | None = None  # of the noise, if it varies over the image
    variance: Array = None  # for `GivenLevels`: each pixel's, as a multiple of the measured covariance


class Reach(NamedTuple):
    """How far away a pixel of the image can change each of the planes."""

    noisy: int = 0
    estimate: int = 0
    levels: int = 0  # a group's level, from the centre of its reference block

    def after_pass(self, own: int, radius: int, block: int) -> "Reach":
        """Return the reach after a pass that adds its `own`, and finds blocks within `radius` of a reference."""
        through_levels = radius + math.ceil(block / 2) + self.levels
        return self._replace(estimate=max(self.estimate + own, through_levels))


NO_REACH = Reach()


class Step(ABC):
    """One thing that is done to an image. It is a frozen dataclass, so that equal plans can be found."""

    grid = 1  # a tile must start at a multiple of this
    spans_planes = False  # whether the images are a stack's planes, all of which a tile must have
    kept_copies = 0  # that stay in memory through all the later steps, each of the image's size

    @abstractmethod
    def reach(self, before: Reach) -> Reach:
        """Return the reach of the planes that it leaves, given that of those it takes."""

    @abstractmethod
    def floats_per_pixel(self, channels: int) -> float:
        """About how much memory the step needs, its planes included."""

    @abstractmethod
    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        """Queue the work, and return the planes that it leaves."""


def grid_of(steps: Iterable[Step]) -> int:
    """Return the multiple at which a tile must start for all of some steps."""
    return math.lcm(*(step.grid for step in steps))


def reach_of(steps: Iterable[Step], start: Reach = NO_REACH) -> Reach:
    """Return how far away a pixel can change the result of some steps, given the reach of what they `start` from."""
    return reduce(lambda before, step: step.reach(before), steps, start)


def run_steps(
    backend: Backend, steps: Iterable[Step], planes: Normalised, done: Callable[[], object] = lambda: None
) -> Normalised:
    """Run steps in order, and call `done` after each."""
    for step in steps:
        planes = step.run(backend, planes)
        done()
    return planes
