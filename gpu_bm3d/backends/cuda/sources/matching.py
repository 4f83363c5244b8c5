"""The kernels that match blocks."""

from ...base import Search, StackSearch
from .kernel import WARP, Kernel, specialise

TILE_REFERENCES = 8  # along a side of `match`'s tile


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
