"""Paths through a stack, in NumPy: the definition of `Backend.follow`."""

import numpy as np

from .base import MOTION_TILE, Paths, StackSearch
from .lattice import Lattice

CHUNK = 1 << 13  # references that are followed at once, so that their arrays stay in the cache


def follow(references: np.ndarray, motion: np.ndarray | None, lattice: Lattice, search: StackSearch) -> Paths:
    """Return the path through each of `references`."""
    starts = np.minimum(references[:, 0], lattice.length - search.depth)
    corners = np.empty((len(references), search.path_length, 2), np.int16)
    if motion is None:
        # As one int32, a corner is copied many times faster.
        corners.view(np.int32)[...] = references[:, None, 1:].astype(np.int16).view(np.int32)
    else:
        vectors = np.ascontiguousarray(np.moveaxis(motion, -1, 0), np.int32)
        for first in range(0, len(references), CHUNK):
            part = slice(first, first + CHUNK)
            _chain(references[part], starts[part], vectors, lattice, search.planes, corners[part])
    return Paths(starts=starts, corners=corners)


def _chain(
    references: np.ndarray, starts: np.ndarray, vectors: np.ndarray, lattice: Lattice, reach: int, out: np.ndarray
) -> None:
    """Fill `out` with the paths of blocks two frames deep. `vectors` is ``(2, pairs of frames, rows, columns)``."""
    _, pairs, rows, columns = vectors.shape
    last_corner = np.array([[lattice.height], [lattice.width]], np.int32) - lattice.block

    def vector_at(corners: np.ndarray, pair: np.ndarray) -> np.ndarray:
        """Return the motion of the tiles under the centres of blocks, whose corners are ``(2, references)``."""
        row, column = (corners + lattice.block // 2) // MOTION_TILE
        tile = (pair.clip(0, pairs - 1) * rows + row) * columns + column
        return vectors.reshape(2, -1).take(tile, axis=1)

    def inside(corners: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(corners, 0), last_corner)

    # A reference in the last frame ends there, so its block starts one step back.
    ends = starts < references[:, 0]
    own = np.ascontiguousarray(references[:, 1:].T)
    vector = vector_at(own, starts)
    before = np.where(ends, inside(own - vector), own)
    after = np.where(ends, own, inside(own + vector))
    for i in range(reach + 1):
        if i:
            before = inside(before - vector_at(before, starts - i))
            after = inside(after + vector_at(after, starts + i))
        for axis in range(2):
            out[:, reach - i, axis] = before[axis]
            out[:, reach + 1 + i, axis] = after[axis]
