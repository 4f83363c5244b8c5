"""Records that hold some numbers for each image of a batch."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np


def picks_all(selection: Any, count: int) -> bool:
    """Return whether a slice or a list of indices picks each of `count` images, in order."""
    if isinstance(selection, slice):
        return range(count)[selection] == range(count)
    is_boolean_mask = np.asarray(selection).dtype == bool
    return not is_boolean_mask and list(selection) == list(range(count))


@dataclass(frozen=True, eq=False)
class PerImage:
    """A record whose arrays, and those of the records in it, have the images along their first axis."""

    def part(self, selection: Any) -> Self:
        """Return the record for the images that a slice or a list picks."""
        arrays = (value for value in self._fields().values() if isinstance(value, np.ndarray))
        first = next(arrays, None)
        if first is not None and picks_all(selection, len(first)):
            return self  # with whatever it has cached
        return self._map_arrays(lambda array: array[selection])

    def repeated(self, count: int) -> Self:
        """Turn the record of one image into that of `count` equal ones. It takes no more memory."""
        return self._map_arrays(lambda array: np.broadcast_to(array, (count, *array.shape[1:])))

    def fingerprint(self, ignoring: Collection[str] = ()) -> Hashable:
        """Return a key that is equal for records with equal values, `ignoring` the fields of some names."""
        parts = []
        for name, value in self._fields().items():
            if name in ignoring:
                continue
            if isinstance(value, np.ndarray):
                value = value.shape, value.tobytes()
            elif isinstance(value, PerImage):
                value = value.fingerprint()
            parts.append(value)
        return tuple(parts)

    def _map_arrays(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        fields = self._fields()
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                fields[name] = change(value)
            elif isinstance(value, PerImage):
                fields[name] = value._map_arrays(change)
        return type(self)(**fields)

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
