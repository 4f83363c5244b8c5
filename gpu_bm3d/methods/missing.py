"""Stand-ins for missing pixels, so that blocks that hold some can still be matched and filtered."""

from typing import Any

import numpy as np

from ..backends.base import Array
from ..profiles import MAX_BLOCK

FILL_REACH = MAX_BLOCK  # no block that holds a known pixel sees further into a hole


def box_sum(xp: Any, planes: Array, border: str = "constant") -> Array:
    """Sum each pixel's 3x3 neighbourhood."""
    padded = xp.pad(planes, [(0, 0), (0, 0), (1, 1), (1, 1)], mode=border)
    rows = padded[:, :, :-2] + padded[:, :, 1:-1] + padded[:, :, 2:]
    return rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]


def fill_missing(xp: Any, planes: Array) -> Array:
    """Grow the known pixels into each hole of NaN, a ring at a time. What is left becomes 0."""
    known = ~xp.isnan(planes)
    planes = xp.where(known, planes, np.float32(0))
    for _ in range(FILL_REACH):
        if xp is np and known.all():  # on a device, asking would stall it
            break
        neighbours = box_sum(xp, known.astype(np.float32))
        planes = xp.where(known, planes, box_sum(xp, planes) / xp.maximum(neighbours, 1))
        known = neighbours > 0
    return planes
