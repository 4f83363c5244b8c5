"""Recognise a label map, a mask or a flat drawing, which has no noise however busy it is.

Noise leaves *lone* pixels, which differ from all eight of their neighbours. Flat regions leave next to none.
The shares here were set on simulated label maps, faint photon counts and enlarged noise.
"""

import numpy as np

from ...common.arrays import Array, to_host
from ..sampling.thumbnails import varying_share

MOST_VARYING = 0.7  # share of a thumbnail's neighbours that differ. An image with more is not looked at
MOST_LONE = 0.03  # share of the pixels at the edges of regions

# Noise that was enlarged by repeating its pixels has no lone ones either. But it has many values, in short runs.
FEW_VALUES = 32
LONGEST_REPEAT = 4  # pixels
LEAST_IN_LONG_RUNS = 0.25  # share of all the pixels


def find_label_maps(crops: Array, thumbnails: np.ndarray) -> np.ndarray:
    """Return which images are made of flat regions, given their montages and thumbnails."""
    is_label_map = np.zeros(len(thumbnails), bool)
    suspects = np.flatnonzero(varying_share(thumbnails) < MOST_VARYING)
    if suspects.size:
        is_label_map[suspects] = [_is_label_map(image) for image in to_host(crops[suspects])]
    return is_label_map


def _are_equal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Compare two images pixel by pixel, in all their channels. NaN is equal to anything."""
    return np.logical_not(((first < second) | (first > second)).any(axis=0))


def _count_equal_neighbours(image: np.ndarray) -> np.ndarray:
    """Count how many of its eight neighbours each inner pixel equals."""
    _, height, width = image.shape
    inner = image[:, 1:-1, 1:-1]
    counts = np.zeros(inner.shape[1:], np.uint8)
    for top, left in np.ndindex(3, 3):
        if (top, left) != (1, 1):
            counts += _are_equal(inner, image[:, top : top + height - 2, left : left + width - 2])
    return counts


def _is_label_map(image: np.ndarray) -> bool:
    """Judge one image of ``(channels, height, width)``."""
    equal_neighbours = _count_equal_neighbours(image)
    lone = np.count_nonzero(equal_neighbours == 0)
    at_edges = np.count_nonzero(equal_neighbours < 8)
    if not equal_neighbours.size or lone > MOST_LONE * at_edges:
        return False

    in_long_run = _are_equal(image[..., LONGEST_REPEAT:], image[..., :-LONGEST_REPEAT])
    if in_long_run.size and in_long_run.mean() > LEAST_IN_LONG_RUNS:
        return True
    return len(np.unique(image[0, ::2, ::2])) <= FEW_VALUES
