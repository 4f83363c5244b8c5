"""Read images beyond their edges, as if mirrored there."""

from functools import lru_cache
from itertools import pairwise, product

import numpy as np


def mirror(places: np.ndarray, side: int) -> np.ndarray:
    """Return where any places fall when an axis is mirrored at both its ends."""
    places = places % (2 * side)
    return np.minimum(places, 2 * side - 1 - places)


def mirrored(planes: np.ndarray, top: int, height: int, left: int, width: int) -> np.ndarray:
    """Return a copy of an area of planes that may reach beyond their edges."""
    area = np.empty((*planes.shape[:2], height, width), planes.dtype)
    rows, columns = _mirroring(top, height, planes.shape[2]), _mirroring(left, width, planes.shape[3])
    for (to_rows, from_rows), (to_columns, from_columns) in product(rows, columns):
        area[:, :, to_rows, to_columns] = planes[:, :, from_rows, from_columns]
    return area


@lru_cache(maxsize=256)
def _mirroring(start: int, count: int, side: int) -> list[tuple[slice, slice]]:
    """Cut places along a mirrored axis into runs that go one way: where each lies among them, and on the axis."""
    runs = []
    for first, stop in pairwise([start, *range(start - start % side + side, start + count, side), start + count]):
        a, b = mirror(np.array([first, stop - 1]), side).tolist()
        runs.append(
            (slice(first - start, stop - start), slice(a, b + 1) if a <= b else slice(a, b - 1 if b else None, -1))
        )
    return runs
