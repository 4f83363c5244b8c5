"""A long video or volume is denoised in overlapping *slabs* of planes, and each fades into the next.

A slab is planned from its own planes alone, and the slabs lie at fixed places. So an array, a Dask
array, a stream and a series of files all give one result, in bounded memory.
"""

import numpy as np

from ..common.arrays import Array, namespace
from ..common.dtypes import cast

# Longer slabs would take more memory and delay a stream more. A wider overlap would filter more planes twice.
SLAB = 48  # planes
OVERLAP = 8  # planes of a slab that the next one has too
STRIDE = SLAB - OVERLAP
MIXED_AT_ONCE = 1 << 16  # values, on the host, so that they stay in its cache


def slabs(length: int) -> list[slice]:
    """Return the planes of each slab, in a stack of `length` planes."""
    starts = range(0, max(1, length - OVERLAP), STRIDE)
    return [slice(start, min(start + SLAB, length)) for start in starts]


def fade(earlier: Array, later: Array) -> None:
    """Cross-fade two slabs' results for the planes that they share, in place in `later`.

    Each slab is weakest at its own end, where a plane has neighbours on one side only.
    So the weight moves linearly from the earlier slab to the later one.
    """
    for i, (old, new) in enumerate(zip(earlier, later, strict=True)):
        weight = (i + 1) / (len(later) + 1)
        for rows in _bands(new):
            new[..., rows, :] = _mix(old[..., rows, :], new[..., rows, :], weight)


def _bands(plane: Array) -> list[slice]:
    """Cut a plane into the runs of rows that are mixed at once. A GPU takes it whole."""
    if namespace(plane) is not np:
        return [slice(None)]
    height = plane.shape[-2]
    rows = max(1, MIXED_AT_ONCE // (plane.size // height))
    return [slice(top, top + rows) for top in range(0, height, rows)]


def _mix(old: Array, new: Array, weight: float) -> Array:
    """Return ``(1 - weight) * old + weight * new``. Where the two are equal, the value stays exactly as it is."""
    xp = namespace(new)
    float_type = np.result_type(np.float32, new.dtype)
    mix = xp.multiply(old, 1 - weight, dtype=float_type)
    mix += xp.multiply(new, weight, dtype=float_type)
    if new.dtype.kind != "f" and new.dtype.itemsize <= 2:  # float32 holds these exactly, and rounding is enough
        return xp.rint(mix, out=mix)
    return xp.where(old == new, new, cast(xp, mix, new.dtype))
