"""The kernels that match blocks."""

from ...lattice import PATCH_PLANES
from ...search import Search
from ...stack_search import StackSearch
from ..designs import Designs
from .kernel import WARP, Kernel, specialise

TILE_REFERENCES = 8  # along a side of `match`'s tile
COLUMN = 8  # candidates, one above another, that a lane takes in a stack
TENSOR_RADII = range(16, 20)  # a narrower window gains next to nothing, and a wider one does not fit shared memory


def suits_tensor_cores(search: Search) -> bool:
    """Whether `match_tensor` takes a search. Its bound counts on every candidate, so none may be avoided."""
    return search.radius in TENSOR_RADII and not search.avoided


def match(search: Search, designs: Designs) -> Kernel:
    """Return the kernel that matches a tile of references at once."""
    if designs.tensor_cores and suits_tensor_cores(search):
        return specialise("match_tensor", RADIUS=search.radius, GROUP=16 if search.group <= 16 else 32)
    return specialise("match", (TILE_REFERENCES + 1) * WARP, RADIUS=search.radius)


def match_at(search: Search) -> Kernel:
    """Return the kernel that matches any references."""
    candidates = 2 if search.side**2 <= 2 * WARP else 4
    return specialise("match_at", SLOTS_PER_LANE=-(-search.group // WARP), CANDIDATES=candidates)


def match_stack(search: StackSearch) -> Kernel:
    """Return the kernel that matches blocks with a depth."""
    return specialise("match_stack", SIDE=search.block, DEPTH=search.depth)


def match_tiles(search: StackSearch) -> Kernel:
    """Return the kernel that finds a video's motion."""
    return specialise("match_tiles", -(-search.side // COLUMN) * WARP, SIDE=search.block, RADIUS=search.radius)


def list_references() -> Kernel:
    """Return the kernel that lists the references of a stack."""
    return specialise("list_references", PATCH_PLANES * WARP)


def follow() -> Kernel:
    """Return the kernel that makes their paths."""
    return specialise("follow")
