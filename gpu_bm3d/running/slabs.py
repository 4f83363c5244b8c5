"""A long video or volume is denoised in overlapping *slabs* of planes, and each fades into the next.

A slab is planned from its own planes alone, and the slabs lie at fixed places. So an array, a Dask
array, a stream and a series of files all give one result, in bounded memory.
"""

import numpy as np

from ..arrays import namespace
from ..backends.device import Array
from ..dtypes import cast

SLAB = 48  # planes
OVERLAP = 8  # of them, that the next slab has too
STRIDE = SLAB - OVERLAP


def slabs(length: int) -> list[slice]:
    """Return the slabs of a stack of so many planes."""
    starts = range(0, max(1, length - OVERLAP), STRIDE)
    return [slice(start, min(start + SLAB, length)) for start in starts]


def fade(earlier: Array, later: Array) -> Array:
    """Mix two slabs' results for the planes that they share.

    Each is weakest at its own end, where a plane has neighbours on one side only. The mix is nearly as good as any.
    """
    xp = namespace(later)
    mixed = xp.empty(later.shape, later.dtype)
    real = np.result_type(np.float32, later.dtype)
    for i, (old, new) in enumerate(zip(earlier, later, strict=True)):
        share = (i + 1) / (len(later) + 1)
        mix = old.astype(real) * (1 - share) + new.astype(real) * share
        mixed[i] = xp.where(old == new, new, cast(xp, mix, later.dtype))  # what was left alone stays exact
    return mixed
