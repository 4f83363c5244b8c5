"""Plain data with one row for each image."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np


def picks_all(rows: Any, count: int) -> bool:
    """Whether a slice or a list of places picks each of so many rows, in order."""
    if isinstance(rows, slice):
        return range(count)[rows] == range(count)
    return len(rows) == count and np.asarray(rows).dtype != bool and list(rows) == list(range(count))


@dataclass(frozen=True, eq=False)
class PerImage:
    """A record whose arrays, and those of the records in it, have the images along their first axis."""

    def repeated(self, count: int) -> Self:
        """Return the record for so many images that are all like its one. It takes no more memory."""
        return self._each(lambda array: np.broadcast_to(array, (count, *array.shape[1:])))

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        values = self._values()
        for name, value in values.items():
            if isinstance(value, np.ndarray):
                values[name] = change(value)
            elif isinstance(value, PerImage):
                values[name] = value._each(change)
        return type(self)(**values)

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def part(self, rows: Any) -> Self:
        """Return the record for the images that a slice or a list picks."""
        return self._each(lambda array: array[rows])

    def fingerprint(self) -> Hashable:
        """Return something that is equal for records with equal values. They must hold no other records."""
        fields = self._values().values()
        return tuple((each.shape, each.tobytes()) if isinstance(each, np.ndarray) else each for each in fields)
