"""Plain data with one row for each image."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Rows:
    """A record whose arrays, and those of the records in it, have the images along their first axis."""

    def repeated(self, count: int) -> Self:
        """Return the record for so many images that are all like its one. It takes no more memory."""
        return self._each(lambda array: np.broadcast_to(array, (count, *array.shape[1:])))

    def _each(self, change: Callable[[np.ndarray], np.ndarray]) -> Self:
        fields = vars(self).items()
        arrays: dict[str, Any] = {name: change(value) for name, value in fields if isinstance(value, np.ndarray)}
        return replace(
            self, **arrays, **{name: value._each(change) for name, value in fields if isinstance(value, Rows)}
        )

    def part(self, rows: Any) -> Self:
        """Return the record for the images that a slice or a list picks."""
        return self._each(lambda array: array[rows])

    def fingerprint(self) -> Hashable:
        """Return something that is equal for records with equal values. They must hold no other records."""
        fields = vars(self).values()
        return tuple((each.shape, each.tobytes()) if isinstance(each, np.ndarray) else each for each in fields)
