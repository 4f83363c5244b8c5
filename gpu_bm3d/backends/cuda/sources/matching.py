"""The kernels that match blocks."""

from ...base import Search, StackSearch
from ...lattice import PATCH_PLANES
from .kernel import WARP, Kernel, specialise

TILE_REFERENCES = 8  # along a side of `match`'s tile
COLUMN = 8  # candidates, one above another, that a lane takes in a stack


def match(search: Search) -> Kernel:
    """Return the kernel that matches a tile of references at once."""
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
