"""A long video or volume is denoised in overlapping *slabs* of planes, and each fades into the next.

A slab is planned from its own planes alone, and the slabs lie at fixed places. So an array, a Dask
array, a stream and a series of files all give one result, in bounded memory.
"""

import numpy as np

from ..common.arrays import Array, namespace
from ..common.dtypes import cast

SLAB = 48  # planes
OVERLAP = 8  # of them, that the next slab has too
STRIDE = SLAB - OVERLAP
BAND = 1 << 16  # values that the host mixes at a time, so that they stay in its cache


def slabs(length: int) -> list[slice]:
    """Return the slabs of a stack of so many planes."""
    starts = range(0, max(1, length - OVERLAP), STRIDE)
    return [slice(start, min(start + SLAB, length)) for start in starts]


def fade(earlier: Array, later: Array) -> None:
    """Mix into a slab's results those of the slab before, for the planes that they share.

    Each is weakest at its own end, where a plane has neighbours on one side only. The mix is nearly as good as any.
    """
    xp = namespace(later)
    real = np.result_type(np.float32, later.dtype)
    is_exact = later.dtype.kind != "f" and later.dtype.itemsize <= 2  # in float32, and never out of range
    for i, (old_plane, new_plane) in enumerate(zip(earlier, later, strict=True)):
        share = (i + 1) / (len(later) + 1)
        rows = max(1, BAND // (new_plane.size // new_plane.shape[-2])) if xp is np else new_plane.shape[-2]
        for top in range(0, new_plane.shape[-2], rows):
            old, new = old_plane[..., top : top + rows, :], new_plane[..., top : top + rows, :]
            mix = xp.multiply(old, 1 - share, dtype=real)
            mix += xp.multiply(new, share, dtype=real)
            # What was left alone stays exact.
            new[...] = xp.rint(mix, out=mix) if is_exact else xp.where(old == new, new, cast(xp, mix, later.dtype))
