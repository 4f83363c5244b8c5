"""Find the motion in a video: one vector for each square of `MOTION_TILE` pixels and each pair of frames."""

from ..backends.base import Backend
from ..backends.stack_search import MOTION_TILE, StackSearch
from ..common.arrays import Array
from .stages import FOLDED_RESOLUTION

# The search radius, in pixels from one frame to the next. A larger one follows faster motion, at a cost in time.
MAX_MOTION = 15
# What each pixel of a vector's length adds to its distance, in squared sigmas. Without it, noise alone would carry a
# flat square anywhere in its search window.
MOTION_PENALTY = 2.5


def motion_search(shorter_side: int) -> StackSearch:
    """Return how a square is sought in the next frame. If a frame cannot hold one, squares of half the side are."""
    block = MOTION_TILE if shorter_side >= MOTION_TILE else MOTION_TILE // 2
    penalty = MOTION_PENALTY * FOLDED_RESOLUTION**2
    return StackSearch(block=block, depth=1, radius=MAX_MOTION, planes=1, group=1, reluctance=penalty)


def find_motion(backend: Backend, guide: Array) -> Array:
    """Return int16 ``(frames - 1, rows, columns, 2)``: how each square of a folded guide moves to the next frame."""
    return backend.match_tiles(guide, motion_search(min(guide.shape[2:])))
