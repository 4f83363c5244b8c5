"""Plain data with one row for each image."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Rows:
    """A record whose arrays, and those of the records in it, have the images along their first axis."""

    def part(self, rows: Any) -> Self:
        """Return the record for the images that a slice or a list picks."""
        fields = vars(self).items()
        arrays: dict[str, Any] = {name: value[rows] for name, value in fields if isinstance(value, np.ndarray)}
        return replace(self, **arrays, **{name: value.part(rows) for name, value in fields if isinstance(value, Rows)})
