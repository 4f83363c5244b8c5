"""The parameters of one pass."""

import math
from dataclasses import dataclass, replace

from ..backends.filters import Filter, fits_fused_route
from ..backends.search import FARTHEST, Search

GUIDE_RESOLUTION = 32  # steps per sigma in the guide; whole numbers make distances exact on every backend
FOLDED_RESOLUTION = 4  # the same in a folded guide, which so spans 32 sigma between folds
WHITENING_REACH = 2  # of the filter that whitens correlated noise in the guide. It covers the marks at tall steps too
MAX_AVOIDED_SHARE = 0.25  # of a search window, so that there are blocks left to match
REGION_BLUR = 6  # 3x3 averages before regions are labelled; leftover noise would fray their edges


@dataclass(frozen=True)
class Stage:
    """One pass, with nothing left to choose."""

    search: Search
    shrink: Filter
    noisy_share: float = 1.0  # of the guide; the rest is the pilot
    prefilter: float = 0.0
    remove_mean: bool = False
    adaptive_limit: int = 0
    regions: int = 0
    chroma_factor: float = 1.0  # multiplies the variance of the noise in the channels after the first
    lead: int = 0  # pixels before the image at which the grid of references starts

    @property
    def uses_descriptors(self) -> bool:
        """Whether blocks are altered before they are compared."""
        return bool(self.prefilter or self.remove_mean)

    @property
    def folds_guide(self) -> bool:
        """Whether the guide is folded into bytes, for the matching that shares quadrants."""
        return self.search.shares_quadrants and not (self.uses_descriptors or self.regions)

    @property
    def resolution(self) -> int:
        """Steps per sigma in the guide."""
        return FOLDED_RESOLUTION if self.folds_guide else GUIDE_RESOLUTION

    @property
    def fusable(self) -> bool:
        """Whether the fused route can run this pass."""
        return fits_fused_route(self.search, self.shrink)

    def fills_groups(self, height: int, width: int) -> bool:
        """Whether the staged route may take every group to be full, without counting.

        A fusable pass always counts, to agree with the fused route where a distance passes `FARTHEST`.
        """
        search = self.search
        unlimited = search.max_distance >= FARTHEST and not (self.adaptive_limit or self.regions or self.fusable)
        in_a_corner = math.prod(min(search.radius, side - search.block) + 1 for side in (height, width))
        return unlimited and in_a_corner - len(search.avoided) >= search.group

    @property
    def reach(self) -> int:
        """How far away a pixel can change this pass's result."""
        return 2 * self.search.radius + self.search.block + (REGION_BLUR if self.regions else WHITENING_REACH)


def avoiding(stage: Stage, displacements: tuple[tuple[int, int], ...]) -> Stage:
    """Return the pass with some displacements left out of its search: the first that fit, up to `MAX_AVOIDED_SHARE`."""
    near = [each for each in displacements if max(map(abs, each)) <= stage.search.radius]
    avoided = tuple(sorted(near[: int(MAX_AVOIDED_SHARE * stage.search.side**2)]))
    return replace(stage, search=replace(stage.search, avoided=avoided)) if avoided else stage
