"""Cut the grid of references into *patches*, which depend on the image alone."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from ..search import Search

PATCH = 128  # pixels along a patch's side: its scratch space stays in the cache
SLIVER = 2  # so few last rows or columns of references join the patch before them
PATCH_FIELDS = 7


@lru_cache(maxsize=16)
def cut_grid(
    images: int, grid: tuple[int, int], search: Search, origin: tuple[int, int], height: int = PATCH
) -> tuple[list[np.ndarray], tuple[int, ...]]:
    """Cut the grid into patches, a few to a task; also return the rows and columns of the largest.

    A patch is ``image, top, bottom, left, right`` on the grid, then the first pixel ``y, x`` that it
    can reach. The cuts are those of the whole image, so that a tile adds in the same order.
    Later calls share the result, so it must not be written.
    """
    sizes = height // search.step, PATCH // search.step
    rows, columns = (
        list(pairwise([0, *range(size - start // search.step % size, count - SLIVER, size), count]))
        for count, start, size in zip(grid, origin, sizes, strict=True)
    )
    patches: np.ndarray = np.empty((images, len(rows), len(columns), PATCH_FIELDS), np.int64)
    patches[..., 0] = np.arange(images)[:, None, None]
    patches[..., 1:3] = np.array(rows)[:, None]
    patches[..., 3:5] = columns
    patches[..., 5:7] = np.maximum(patches[..., [1, 3]] * search.step - search.radius, 0)
    patches = patches.reshape(-1, PATCH_FIELDS)
    largest = tuple(max(stop - start for start, stop in cuts) for cuts in (rows, columns))
    per_task = max(1, min(2 * sizes[0] * sizes[1] // (largest[0] * largest[1]), len(patches) // 16))
    return [patches[i : i + per_task] for i in range(0, len(patches), per_task)], largest
