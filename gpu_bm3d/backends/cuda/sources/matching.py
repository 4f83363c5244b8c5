"""The kernels that match blocks."""

from ...lattice import PATCH_PLANES
from ...search import Search
from ...stack_search import StackSearch
from ..designs import Designs
from .kernel import WARP, Kernel, ceil_div, specialise

PATCH_SIDE = 8  # references along a side of the patch that a thread block of `match` or `match_tensor` takes
COLUMN = 8  # candidates, one above another, that a lane takes in a stack
TENSOR_RADII = range(16, 20)  # a narrower window gains next to nothing, and a wider one does not fit shared memory


def suits_tensor_cores(search: Search) -> bool:
    """Return whether `match_tensor` takes a search. Its bound counts on every candidate, so none may be avoided."""
    return search.radius in TENSOR_RADII and not search.avoided


def match(search: Search, designs: Designs) -> Kernel:
    """Return the kernel that matches a grid of references in a folded guide, a patch at a time."""
    if designs.tensor_cores and suits_tensor_cores(search):
        places = 16 if search.group <= 16 else 32
        return specialise("match_tensor", RADIUS=search.radius, GROUP=places)
    warps = PATCH_SIDE + 1  # one for each row of quadrants
    return specialise("match", threads=warps * WARP, RADIUS=search.radius)


def match_at(search: Search) -> Kernel:
    """Return the kernel that matches any references."""
    candidates_per_lane = 2 if search.side**2 <= 2 * WARP else 4  # in one round
    return specialise("match_at", SLOTS_PER_LANE=ceil_div(search.group, WARP), CANDIDATES=candidates_per_lane)


def match_stack(search: StackSearch) -> Kernel:
    """Return the kernel that matches blocks with a depth."""
    return specialise("match_stack", SIDE=search.block, DEPTH=search.depth)


def match_tiles(search: StackSearch) -> Kernel:
    """Return the kernel that finds a video's motion."""
    warps = ceil_div(search.side, COLUMN)  # down the search window
    return specialise("match_tiles", threads=warps * WARP, SIDE=search.block, RADIUS=search.radius)


def list_references() -> Kernel:
    """Return the kernel that lists the references of a stack."""
    return specialise("list_references", threads=PATCH_PLANES * WARP)


def follow() -> Kernel:
    """Return the kernel that chains a video's motion into a path for each reference."""
    return specialise("follow")
