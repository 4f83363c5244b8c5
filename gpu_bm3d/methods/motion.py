"""Follow motion: one vector for each tile and pair of frames, chained into a path for each reference."""

from typing import Any

import numpy as np

from ..backends.base import Backend, Resampling, StackSearch
from ..backends.device import Array
from .stages import FOLDED_LEVELS

TILE = 16
MOST_MOTION = 15  # pixels from one frame to the next
_MEANS = Resampling(((1 / 3,) * 3,), lead=1)  # of 3x3, which leave a third of the noise
RELUCTANCE = 2.5  # squared sigmas for each pixel moved: a little more than noise alone would gain by moving


def find_motion(backend: Backend, guide: Array) -> Array:
    """Return int16 ``(frames - 1, rows, columns, 2)``: where each tile of a guide is in the next frame."""
    xp, (frames, _, height, width) = backend.xp, guide.shape
    search = StackSearch(
        TILE if min(height, width) >= TILE else TILE // 2, 1, MOST_MOTION, 1, 1, RELUCTANCE * FOLDED_LEVELS**2
    )
    rows, columns = (np.minimum(np.arange(0, side, TILE), side - search.block) for side in (height, width))
    tiles = np.stack(np.meshgrid(np.arange(frames - 1), rows, columns, indexing="ij"), axis=-1)
    starts, corners = (
        xp.asarray(tiles[..., 0].astype(np.int32).ravel()),
        tiles[..., 1:].astype(np.int16).reshape(-1, 1, 2),
    )
    smooth = xp.rint(backend.resample(guide.astype(np.float32), _MEANS, (height, width)))
    found = backend.match_stack(smooth, starts, xp.asarray(corners.repeat(3, axis=1)), search).corners
    return (found[:, 0] - xp.asarray(corners)).reshape(*tiles.shape[:3], 2)


def follow(
    xp: Any, motion: Array, references: Array, starts: Array, search: StackSearch, size: tuple[int, int]
) -> Array:
    """Return the paths through `references`, rows of ``(frame, y, x)``. With no `motion` they are straight."""
    anchor, corner = references[:, 0], references[:, 1:].astype(np.int16)
    paths = xp.empty((len(references), 2 * search.planes + search.depth, 2), np.int16)
    if motion is None:
        paths.view(np.int32)[...] = xp.ascontiguousarray(corner).view(np.int32)[:, None]
        return paths
    # A vector is one int32, so that one look-up gives both its coordinates.
    (pairs, rows, columns, _), along = motion.shape, paths.view(np.int32)[..., 0]
    vectors = (motion[..., 0] + motion[..., 1].astype(np.int32) * 0x10000).ravel()
    last_y, last_x = (side - search.block for side in size)

    def moved(y: Array, x: Array, pair: Array, sign: Any) -> tuple[Array, Array]:
        tile = (xp.clip(pair, 0, pairs - 1) * rows + (y + search.block // 2) // TILE) * columns + (
            x + search.block // 2
        ) // TILE
        vector = vectors.take(tile) * sign + 0x8000
        return xp.clip(y + (vector & 0xFFFF) - 0x8000, 0, last_y), xp.clip(x + (vector >> 16), 0, last_x)

    # A reference in the last frame ends there, so its path starts one step back.
    ends = starts < anchor
    before = moved(references[:, 1], references[:, 2], starts, -ends.astype(np.int32))
    after = moved(references[:, 1], references[:, 2], starts, (~ends).astype(np.int32))
    for i in range(search.planes + 1):
        if i:
            before, after = moved(*before, starts - i, -1), moved(*after, starts + i, 1)
        along[:, search.planes - i], along[:, search.planes + 1 + i] = (y | x << 16 for y, x in (before, after))
    return paths
