"""Matching in stacks, in NumPy: the definition of `Backend.match_stack`."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .keys import Keys, numbered, select_nearest
from .search import FARTHEST, OUTSIDE
from .stack_search import StackMatches, StackSearch

CHUNK_VALUES = 1 << 20  # differences between pixels that are held at once: 4 MB


def match_stack(guide: np.ndarray, starts: np.ndarray, paths: np.ndarray, search: StackSearch) -> StackMatches:
    """Return the nearest blocks to each reference, along its path."""
    windows = _every_window(guide, search)
    numbers = np.empty((len(starts), search.group), int)
    counts = np.empty(len(starts), np.int32)
    chunk = max(1, CHUNK_VALUES // (search.side * search.block) ** 2)
    for first in range(0, len(starts), chunk):
        part = slice(first, first + chunk)
        keys = _keys(windows, starts[part], paths[part], search)
        numbers[part], counts[part] = select_nearest(keys, search.group, power_of_two=True)

    # Each plane of a match lies beside the path's corner in that plane.
    displacements = search.displacements[numbers][:, :, None]
    offsets = displacements[..., 0] + np.arange(search.depth)  # planes from the reference's first
    references = np.arange(len(starts))[:, None, None]
    corners = paths[references, search.planes + offsets] + displacements[..., 1:]
    planes = starts[:, None, None] + offsets
    return StackMatches(planes=planes.astype(np.int32), corners=corners.astype(np.int16), counts=counts)


def _every_window(guide: np.ndarray, search: StackSearch) -> np.ndarray:
    """Return a view of the pixels that are searched around each corner: ``(planes, y, x, side, side)``."""
    margin = (search.radius, search.radius)
    padded = np.pad(guide[:, 0].astype(np.float32), [(0, 0), margin, margin], constant_values=OUTSIDE)
    side = search.block + 2 * search.radius
    return sliding_window_view(padded, (side, side), axis=(1, 2))


def _keys(windows: np.ndarray, starts: np.ndarray, paths: np.ndarray, search: StackSearch) -> Keys:
    """Return the key of each candidate of each reference: ``(references, shifts, side, side)``."""
    length = len(windows)

    def candidates(offset: int) -> np.ndarray:
        """Return the 2-D blocks around the path, `offset` planes after the reference's first."""
        y, x = paths[:, search.planes + offset].T
        pixels = windows[np.clip(starts + offset, 0, length - 1), y, x]
        return sliding_window_view(pixels, (search.block, search.block), axis=(1, 2))

    numbers, penalties = search.tables(search.side, search.side)
    distances = np.tile(penalties, (len(starts), 1, 1, 1))
    for z in range(search.depth):
        reference = candidates(z)[:, search.radius, search.radius, None, None]
        for i, shift in enumerate(search.shifts):
            differences = candidates(shift + z) - reference
            distances[:, i] += np.einsum("nyxij,nyxij->nyx", differences, differences)

    first_planes = starts[:, None] + np.array(search.shifts)
    leaves_stack = (first_planes < 0) | (first_planes + search.depth > length)
    distances[leaves_stack] = 2 * FARTHEST
    return numbered(distances, np.float32(FARTHEST), numbers, search.number_mask)
