"""Matching in stacks, in NumPy: the definition of `Backend.match_stack`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .search import FARTHEST, OUTSIDE
from .stack_search import StackSearch


def stack_keys(
    windows: np.ndarray, length: int, starts: np.ndarray, paths: np.ndarray, search: StackSearch
) -> np.ndarray:
    """Return ``(references, shifts, side, side)`` keys. `windows` are those of `search_windows`."""
    radius = search.radius

    def around(offset: int) -> np.ndarray:
        y, x = paths[:, search.planes + offset].T
        area = windows[np.clip(starts + offset, 0, length - 1), y, x]
        return sliding_window_view(area, (search.block,) * 2, axis=(1, 2))

    numbers, penalties = search.tables(search.side, search.side)
    distances = np.tile(penalties, (len(starts), 1, 1, 1))
    for z in range(search.depth):
        reference = around(z)[:, radius, radius, None, None]
        for i, shift in enumerate(search.shifts):
            differences = around(shift + z) - reference
            distances[:, i] += np.einsum("nyxij,nyxij->nyx", differences, differences)
    firsts = starts[:, None] + np.array(search.shifts)
    distances[(firsts < 0) | (firsts + search.depth > length)] = 2 * FARTHEST
    return distances.view(np.int32) & ~search.number_mask | numbers


def search_windows(guide: np.ndarray, search: StackSearch) -> np.ndarray:
    """Return a view of what is searched around each corner in each plane."""
    padded = np.pad(guide[:, 0].astype(np.float32), [(0, 0), *[(search.radius,) * 2] * 2], constant_values=OUTSIDE)
    return sliding_window_view(padded, (search.block + 2 * search.radius,) * 2, axis=(1, 2))
