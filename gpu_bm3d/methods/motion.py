"""Find motion: one vector for each tile and pair of frames."""

from ..backends.base import Backend
from ..backends.stack_search import MOTION_TILE, StackSearch
from ..common.arrays import Array
from .stages import FOLDED_RESOLUTION

MAX_MOTION = 15  # pixels from one frame to the next
RELUCTANCE = 2.5  # squared sigmas for each pixel moved: a little more than noise alone would gain by moving


def motion_search(shorter_side: int) -> StackSearch:
    """Return how tiles are looked for in the next frame. A frame that cannot hold a tile takes halves."""
    block = MOTION_TILE if shorter_side >= MOTION_TILE else MOTION_TILE // 2
    reluctance = RELUCTANCE * FOLDED_RESOLUTION**2
    return StackSearch(block=block, depth=1, radius=MAX_MOTION, planes=1, group=1, reluctance=reluctance)


def find_motion(backend: Backend, guide: Array) -> Array:
    """Return int16 ``(frames - 1, rows, columns, 2)``: where each tile of a guide is in the next frame."""
    return backend.match_tiles(guide, motion_search(min(guide.shape[2:])))
