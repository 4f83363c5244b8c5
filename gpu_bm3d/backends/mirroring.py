"""Read images beyond their edges, as if mirrored there. The edge pixel repeats, as in NumPy's "symmetric" padding."""

from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np


class _Run(NamedTuple):
    """A stretch of a mirrored axis that goes one way, and so can be copied as a slice."""

    target: slice
    source: slice


def mirror(places: np.ndarray, side: int) -> np.ndarray:
    """Map any integer positions to indices on an axis of length `side`, which is mirrored at both ends."""
    places = places % (2 * side)
    return np.minimum(places, 2 * side - 1 - places)


def mirrored(images: np.ndarray, top: int, height: int, left: int, width: int) -> np.ndarray:
    """Return a copy of a rectangle of a batch. It may reach any distance beyond the edges."""
    result = np.empty((*images.shape[:2], height, width), images.dtype)
    row_runs = _runs(top, height, images.shape[2])
    column_runs = _runs(left, width, images.shape[3])
    for rows, columns in product(row_runs, column_runs):
        result[:, :, rows.target, columns.target] = images[:, :, rows.source, columns.source]
    return result


@lru_cache(maxsize=256)
def _runs(start: int, count: int, side: int) -> list[_Run]:
    """Cut `count` positions from `start` into runs, at each end of an axis of length `side`."""
    stop = start + count
    first_turn = start - start % side + side
    runs = []
    for run_start, run_stop in pairwise([start, *range(first_turn, stop, side), stop]):
        first, last = mirror(np.array([run_start, run_stop - 1]), side).tolist()
        if first <= last:
            source = slice(first, last + 1)
        elif last == 0:
            source = slice(first, None, -1)
        else:
            source = slice(first, last - 1, -1)
        runs.append(_Run(target=slice(run_start - start, run_stop - start), source=source))
    return runs
