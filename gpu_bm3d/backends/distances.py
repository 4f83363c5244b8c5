"""Squared distances between blocks, in NumPy. References that lie together share one matrix product."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

NEIGHBOURHOOD = 24  # pixels along the side of a square whose references share a product. It changes no result


def neighbourhoods(references: np.ndarray) -> list[np.ndarray]:
    """Split the indices of `references`, rows of ``(image, y, x)``, into sets that lie together in one image."""
    if len(references) == 0:
        return []
    squares = references // (1, NEIGHBOURHOOD, NEIGHBOURHOOD)
    order = np.lexsort(squares.T)
    starts_new_square = np.diff(squares[order], axis=0).any(axis=1)
    return np.split(order, np.flatnonzero(starts_new_square) + 1)


def window_distances(blocks: np.ndarray, corners: np.ndarray, radius: int, masks: np.ndarray | None) -> np.ndarray:
    """Return the squared distance from each reference to each block of its search window.

    Parameters
    ----------
    blocks : array of (y, x, ...)
        The block at every corner of one image.
    corners : array of (references, 2)
        Where the references lie.
    radius : int
        Of the search window.
    masks : array of (references, pixels), or None
        1 for the pixels that are compared, and 0 for the others.

    Returns
    -------
    float32 array of (references, 2 * radius + 1, 2 * radius + 1)
        It is infinite for a candidate that leaves the image.
    """
    # The box that holds every window, and the part of that box inside the image.
    box_start = corners.min(axis=0) - radius
    box_stop = corners.max(axis=0) + radius + 1
    start = np.maximum(box_start, 0)
    stop = np.minimum(box_stop, blocks.shape[:2])

    inside = blocks[start[0] : stop[0], start[1] : stop[1]]
    rows, columns = inside.shape[:2]
    candidates = inside.astype(np.float64, order="C").reshape(rows * columns, -1)
    references = blocks[tuple(corners.T)].astype(np.float64).reshape(len(corners), -1)

    in_box = np.full((len(corners), *(box_stop - box_start)), np.inf, np.float32)
    top, left = start - box_start
    distances = _pairwise_distances(references, candidates, masks)
    in_box[:, top : top + rows, left : left + columns] = distances.reshape(-1, rows, columns)

    side = 2 * radius + 1
    windows = sliding_window_view(in_box, (side, side), axis=(1, 2))
    y, x = (corners - radius - box_start).T
    return np.abs(windows[np.arange(len(corners)), y, x])  # a key's sign bit must be clear


def _pairwise_distances(references: np.ndarray, candidates: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
    """Return ``|a - b|^2`` as ``|a|^2 - 2ab + |b|^2``, which is exact for integers in double precision."""
    if masks is None:
        candidate_norms = np.einsum("ij,ij->i", candidates, candidates)
    else:
        references = references * masks
        candidate_norms = masks @ (candidates * candidates).T
    distances = (-2 * references) @ candidates.T
    distances += np.einsum("ij,ij->i", references, references)[:, None]
    distances += candidate_norms
    return distances
