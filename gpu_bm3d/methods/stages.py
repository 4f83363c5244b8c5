"""The parameters of one pass."""

from dataclasses import dataclass, replace

from ..backends.filters import Filter, fits_fused_route
from ..backends.search import FARTHEST, Search
from ..common.settings import Displacements

# The guide's units to a sigma. It holds integers, so that distances are exact on every backend.
GUIDE_RESOLUTION = 32
# The same for a guide that is folded into 7 bits, which then spans 32 sigma between folds.
FOLDED_RESOLUTION = 4
# The radius in pixels of the filter that whitens correlated noise in the guide: `Backend.guide` takes one of 5x5.
# The marks at tall steps reach no further.
WHITENING_REACH = 2
# How many 3x3 means blur the pilot before bounded BM3D labels its regions, whose edges leftover noise would fray.
REGION_BLUR = 6
# The share of a search window that may be avoided, so that there are blocks left to match.
MAX_AVOIDED_SHARE = 0.25


@dataclass(frozen=True)
class Stage:
    """The parameters of one pass, with nothing left to choose. `Profile` describes those of the same names."""

    search: Search  # how blocks are grouped
    shrink: Filter  # how groups are transformed, shrunk and weighted
    noisy_share: float = 1.0  # the noisy images' share of the guide; the rest is the pilot
    prefilter: float = 0.0  # if not 0, blocks are compared after a 2-D hard threshold of this many sigmas
    remove_mean: bool = False
    adaptive_limit: int = 0
    regions: int = 0
    chroma_factor: float = 1.0  # multiplies the noise's variance in the channels after the first
    lead: int = 0  # the grid of references starts this many pixels above and to the left of the image

    @property
    def uses_descriptors(self) -> bool:
        """Whether blocks are altered before they are compared: see `matching.block_descriptors`."""
        return bool(self.prefilter or self.remove_mean)

    @property
    def folds_guide(self) -> bool:
        """Whether the guide is folded into bytes, for the fast matching in which references share quadrants."""
        return self.search.shares_quadrants and not (self.uses_descriptors or self.regions)

    @property
    def resolution(self) -> int:
        """The guide's units to a sigma."""
        return FOLDED_RESOLUTION if self.folds_guide else GUIDE_RESOLUTION

    @property
    def fusable(self) -> bool:
        """Whether the fused route can run this pass."""
        return fits_fused_route(self.search, self.shrink)

    @property
    def reach(self) -> int:
        """From how many pixels away the input can change this pass's result."""
        guide_reach = REGION_BLUR if self.regions else WHITENING_REACH
        return 2 * self.search.radius + self.search.block + guide_reach

    def fills_groups(self, height: int, width: int) -> bool:
        """Return whether every group is sure to be full in images of this size, so that none need be counted."""
        search = self.search
        if search.max_distance < FARTHEST or self.adaptive_limit or self.regions:
            return False
        if self.fusable:  # it must agree with the fused route, even where a distance passes `FARTHEST`
            return False
        return candidates_in_corner(search, height, width) - len(search.avoided) >= search.group


def candidates_in_corner(search: Search, height: int, width: int) -> int:
    """Return how many blocks a reference in an image's corner can choose from, which is the fewest that any can."""
    rows = min(search.radius, height - search.block) + 1
    columns = min(search.radius, width - search.block) + 1
    return max(0, rows) * max(0, columns)


def avoiding(stage: Stage, displacements: Displacements) -> Stage:
    """Return `stage` with `displacements` left out of its search: the first of them, up to `MAX_AVOIDED_SHARE`."""
    search = stage.search
    in_window = [(dy, dx) for dy, dx in displacements if max(abs(dy), abs(dx)) <= search.radius]
    max_count = int(MAX_AVOIDED_SHARE * search.side**2)
    avoided = tuple(sorted(in_window[:max_count]))
    if not avoided:
        return stage
    return replace(stage, search=replace(search, avoided=avoided))
