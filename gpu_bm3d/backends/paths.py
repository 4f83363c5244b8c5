"""Paths through a stack, in NumPy: the definition of `Backend.follow`."""

import numpy as np

from .lattice import Lattice
from .stack_search import MOTION_TILE, Paths, StackSearch

CHUNK = 1 << 14  # references that are followed at once, so that their arrays stay in the cache


def follow(references: np.ndarray, motion: np.ndarray | None, lattice: Lattice, search: StackSearch) -> Paths:
    """Return the path through each of `references`. The arguments are those of `Backend.follow`."""
    starts = np.minimum(references[:, 0], lattice.length - search.depth)
    corners = np.empty((len(references), search.path_length, 2), np.int16)
    if motion is None:
        own_corners = references[:, 1:].astype(np.int16)
        _packed(corners)[...] = _packed(own_corners)[:, None]
    else:
        for first in range(0, len(references), CHUNK):
            part = slice(first, first + CHUNK)
            _chain(references[part], starts[part], motion, lattice, search.planes, _packed(corners[part]))
    return Paths(starts=starts, corners=corners)


def _packed(pairs: np.ndarray) -> np.ndarray:
    """View each pair of int16 as one int32, which NumPy copies and looks up many times faster."""
    return pairs.view(np.int32)[..., 0]


def _chain(
    references: np.ndarray, starts: np.ndarray, motion: np.ndarray, lattice: Lattice, reach: int, out: np.ndarray
) -> None:
    """Fill `out` with the packed paths of blocks that are two frames deep, to `reach` frames on each side."""
    pairs, rows, columns, _ = motion.shape
    own = references[:, 1:].astype(np.int16)
    last_corner = np.array([lattice.height, lattice.width], np.int16) - lattice.block
    last_corners = np.tile(last_corner, (len(own), 1))

    def moved(corners: np.ndarray, pair: np.ndarray, sign: int) -> np.ndarray:
        """Move blocks forwards or backwards across a `pair` of frames, by the vectors under their centres."""
        row, column = ((corners + lattice.block // 2) // MOTION_TILE).T
        tile = (pair.clip(0, pairs - 1) * rows + row) * columns + column
        vectors = _packed(motion).take(tile).view(np.int16).reshape(-1, 2)
        return np.minimum((corners + sign * vectors).clip(min=0), last_corners)

    # A reference in the last frame ends there, so its block starts one step back.
    ends = np.flatnonzero(starts < references[:, 0])
    before = own.copy()
    after = moved(own, starts, 1)
    before[ends] = moved(own, starts, -1)[ends]
    after[ends] = own[ends]
    for i in range(reach + 1):
        if i > 0:
            before = moved(before, starts - i, -1)
            after = moved(after, starts + i, 1)
        out[:, reach - i] = _packed(before)
        out[:, reach + 1 + i] = _packed(after)
