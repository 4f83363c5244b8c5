"""One pass of BM3D over a video or a volume. It is that of passes.py, with blocks that span several planes."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..backends.base import Backend
from ..backends.filters import Filter
from ..backends.lattice import Lattice
from ..backends.search import QUADRANT
from ..backends.stack_search import MOTION_TILE, StackMatches, StackSearch
from ..common.arrays import Array
from .matching import make_guide
from .motion import MAX_MOTION, find_motion
from .padding import pad
from .staged import filter_stack_staged
from .stages import FOLDED_RESOLUTION
from .steps import Normalised, Reach, Step
from .transforms import coefficient_variance


@dataclass(frozen=True)
class StackPass(Step):
    """Makes the basic estimate of a stack or, with that as its pilot, the final one. The images are its planes."""

    search: StackSearch
    shrink: Filter
    step: int  # pixels between references
    noisy_share: float  # the noisy planes' share of the guide; the rest is the pilot
    follows_motion: bool  # whether blocks move from plane to plane, as in a video

    spans_planes = True

    def run(self, backend: Backend, normalised: Normalised) -> Normalised:
        shrink = self.shrink
        height, width = normalised.noisy.shape[2:]
        size = self._padded_size(height, width)
        noisy = pad(backend, normalised.noisy, size)
        pilot = pad(backend, normalised.estimate, size)

        # Grouping
        guide = make_guide(backend, normalised.measured, noisy, pilot, FOLDED_RESOLUTION, self.noisy_share)
        motion = normalised.motion
        if self.follows_motion and motion is None:  # the second pass takes the first's
            motion = find_motion(backend, guide)
        matches = self._group_blocks(backend, guide, motion)

        # Collaborative filtering, and aggregation. All planes have the same spectrum of noise.
        sums = backend.new_sums(noisy.shape)
        variance = coefficient_variance(shrink.transform, shrink.block, normalised.measured.covariance[0])
        levels = self._group_levels(backend, normalised, matches)
        if backend.fuses:
            backend.filter_stack(sums, noisy, pilot, matches, variance, shrink, levels)
        else:
            filter_stack_staged(backend, sums, noisy, pilot, matches, variance, shrink, levels)
        estimate = backend.average(sums, shrink.window, (range(height), range(width)))
        return replace(normalised, estimate=estimate, motion=motion)

    def _padded_size(self, height: int, width: int) -> tuple[int, int]:
        """Return a size that holds a block, and in which the rows of a folded guide are whole 32-bit words."""
        rounded_width = math.ceil(width / QUADRANT) * QUADRANT
        return max(height, self.search.block), max(rounded_width, self.search.block)

    def _group_blocks(self, backend: Backend, guide: Array, motion: Array) -> StackMatches:
        """Return the group of each reference, which is sought along its path through the planes."""
        length, _, height, width = guide.shape
        lattice = Lattice(length=length, height=height, width=width, block=self.search.block, step=self.step)
        references = _references(lattice) if backend.xp is np else backend.list_references(lattice)
        paths = backend.follow(references, motion, lattice, self.search)
        return backend.match_stack(guide, paths.starts, paths.corners, self.search)

    def _group_levels(self, backend: Backend, normalised: Normalised, matches: StackMatches) -> Array:
        """Return the noise's level for each group, ``(channels, groups)``, or None if it is the same everywhere."""
        if normalised.levels is None:
            return None
        # A group's first block is its reference.
        return normalised.levels.in_stack(backend.xp, matches.planes[:, 0], matches.corners[:, 0], self.search.block)

    @property
    def grid(self) -> int:  # type: ignore[override]
        period = 2 * self.step  # of the lattice of references, which is staggered
        return math.lcm(period, MOTION_TILE) if self.follows_motion else period

    def reach(self, before: Reach) -> Reach:
        radius = self.search.radius
        if self.follows_motion:
            radius += MAX_MOTION  # which holds for the nearest planes only
        return before.after_pass(self.search.block + radius, radius, self.search.block)

    def floats_per_pixel(self, channels: int) -> float:
        images = 5 * channels + 5  # the noisy planes, the pilot, the sums and the estimate; and the guides
        per_group = 2 * self.search.group * self.search.depth + 24  # the matches' planes and corners; and the path
        pixels_per_group = 2 * self.step**2
        return images + per_group / pixels_per_group


@lru_cache(maxsize=4)
def _references(lattice: Lattice) -> np.ndarray:
    """Return the lattice's references, cached for the next pass and tile. A GPU lists its own, to save an upload."""
    return lattice.references()
