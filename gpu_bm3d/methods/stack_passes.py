"""A pass of BM3D over a video or a volume, whose frames or slices are the images. Blocks span several."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Filter
from ..backends.lattice import Lattice
from ..backends.resampling import Resampling
from ..backends.search import QUADRANT
from ..backends.stack_search import MOTION_TILE, StackSearch
from ..common.arrays import Array
from .matching import make_guide
from .motion import MAX_MOTION, find_motion
from .staged import filter_stack_staged
from .stages import FOLDED_RESOLUTION
from .steps import Normalised, Reach, Step
from .transforms import coefficient_variance


@dataclass(frozen=True)
class StackPass(Step):
    """Makes the basic estimate or, with that as its pilot, the final one."""

    search: StackSearch
    shrink: Filter
    step: int
    noisy_share: float
    follows_motion: bool

    spans_planes = True

    @property
    def grid(self) -> int:  # type: ignore[override]
        return int(np.lcm(2 * self.step, MOTION_TILE if self.follows_motion else 1))

    def reach(self, before: Reach) -> Reach:
        radius = self.search.radius + MAX_MOTION * self.follows_motion  # for the nearest planes only
        return before.after_pass(self.search.block + radius, radius, self.search.block)

    def floats_per_pixel(self, channels: int) -> float:
        return 5 * channels + 5 + (2 * self.search.group * self.search.depth + 24) / (2 * self.step**2)

    def run(self, backend: Backend, planes: Normalised) -> Normalised:
        xp, search, shrink, (length, _, height, width) = backend.xp, self.search, self.shrink, planes.noisy.shape
        # A folded guide's rows are whole words.
        size = max(height, search.block), max(width + -width % QUADRANT, search.block)
        noisy, pilot = (_padded(backend, each, size) for each in (planes.noisy, planes.estimate))
        guide = make_guide(backend, planes.measured, noisy, pilot, FOLDED_RESOLUTION, self.noisy_share)
        motion = planes.motion
        if self.follows_motion and motion is None:
            motion = find_motion(backend, guide)
        lattice = Lattice(length=length, height=size[0], width=size[1], block=search.block, step=self.step)
        references = _references(lattice) if xp is np else backend.list_references(lattice)
        paths = backend.follow(references, motion, lattice, search)
        matches = backend.match_stack(guide, paths.starts, paths.corners, search)

        sums = backend.new_sums(noisy.shape)
        variance = coefficient_variance(shrink.transform, shrink.block, planes.measured.covariance[0])
        levels = None
        if planes.levels is not None:  # a group's first block is its reference
            levels = planes.levels.in_stack(xp, matches.planes[:, 0], matches.corners[:, 0], search.block)
        if backend.fuses:
            backend.filter_stack(sums, noisy, pilot, matches, variance, shrink, levels)
        else:
            filter_stack_staged(backend, sums, noisy, pilot, matches, variance, shrink, levels)
        return replace(
            planes, estimate=backend.average(sums, shrink.window, (range(height), range(width))), motion=motion
        )


def _padded(backend: Backend, planes: Array, size: tuple[int, int]) -> Array:
    if planes is None:
        return None
    return (
        backend.xp.ascontiguousarray(planes)
        if planes.shape[2:] == size
        else backend.resample(planes, Resampling(), size)
    )


@lru_cache(maxsize=4)
def _references(lattice: Lattice) -> np.ndarray:
    """Keep the host's list for the next pass and tile. A GPU makes its own, and so needs no upload."""
    return lattice.references()
