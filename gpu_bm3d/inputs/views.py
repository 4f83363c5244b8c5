"""The arrays of one call, indexed and reshaped together."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

from ..common.arrays import Array

MOST_COPIED = 8 << 20  # bytes. A larger array, which may be a memory map, is taken in parts that need no copy


class Views(NamedTuple):
    """Three arrays of one shape. Once `Layout.in_order` has been applied, it is ``(..., channels, height, width)``."""

    image: Array
    pilot: Array  # or None
    out: Array

    def map(self, change: Callable[[Array], Array]) -> "Views":
        """Apply a function to each array."""
        return Views(
            image=change(self.image),
            pilot=None if self.pilot is None else change(self.pilot),
            out=change(self.out),
        )

    def at(self, index: Any) -> "Views":
        """Index each array."""
        return self.map(lambda array: array[index])

    def as_batch(self) -> "Views":
        """Merge the leading axes into one. That copies any array whose strides do not allow it."""
        return self.map(lambda array: array.reshape(-1, *array.shape[-3:]))

    def would_copy_much(self) -> bool:
        """Return whether `as_batch` would copy a large array."""
        large = (array for array in self if array is not None and array.nbytes > MOST_COPIED)
        return not all(merges_without_copy(array) for array in large)


def merges_without_copy(array: Array) -> bool:
    """Return whether the axes before the channels can be viewed as one."""
    axes = [axis for axis in range(array.ndim - 3) if array.shape[axis] > 1]
    return all(array.strides[outer] == array.shape[inner] * array.strides[inner] for outer, inner in pairwise(axes))
