"""Know a label map, a mask or a flat drawing, which has no noise however busy it is.

Noise leaves *lone* pixels, which differ from all eight of their neighbours. Regions leave next to none.
The shares here were set on simulated label maps, faint photon counts and enlarged noise.
"""

import numpy as np

from ...common.arrays import Array, to_host
from ..sampling.thumbnails import varying_share

MOST_VARYING = 0.7  # share of a thumbnail's pixels, above which the image is not looked at
MOST_LONE = 0.03  # share of the pixels at the edges of regions
# Noise that was enlarged by repeating its pixels has no lone ones either. It has many values, in short runs.
FEW_VALUES = 32
LONGEST_REPEAT = 4  # pixels
LEAST_IN_LONG_RUNS = 0.25  # share of all the pixels


def _same(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Compare pixels by all their channels. A missing one is like any other."""
    return np.logical_not(((a < b) | (a > b)).any(axis=0))


def _is_label_map(image: np.ndarray) -> bool:
    """Judge ``(channels, height, width)``."""
    _, height, width = image.shape
    middle = image[:, 1:-1, 1:-1]
    alike = np.zeros(middle.shape[1:], np.uint8)
    for down, across in np.ndindex(3, 3):
        alike += _same(middle, image[:, down : height - 2 + down, across : width - 2 + across])
    lone, at_edges = np.count_nonzero(alike == 1), np.count_nonzero(alike < 9)
    if not alike.size or lone > MOST_LONE * at_edges:
        return False
    across_a_run = _same(image[..., LONGEST_REPEAT:], image[..., :-LONGEST_REPEAT])
    if across_a_run.size and across_a_run.mean() > LEAST_IN_LONG_RUNS:
        return True
    return len(np.unique(image[0, ::2, ::2])) <= FEW_VALUES


def find_label_maps(crops: Array, thumbnails: np.ndarray) -> np.ndarray:
    """Return which images are made of flat regions."""
    found = varying_share(thumbnails) < MOST_VARYING
    if found.any():
        found[found] = [_is_label_map(image) for image in to_host(crops[np.flatnonzero(found)])]
    return found
