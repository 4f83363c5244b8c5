"""Each group's level of noise, as the kernels take it: see backends/levels.py. One kernel serves with and without."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..levels import LOUD_LEVEL, QUIET_LEVEL
from .simd import Traced, Value, maximum, minimum, where


class GroupLevels(NamedTuple):
    """The levels that a primitive was given, flattened, or a lone 1 that stands for all."""

    values: np.ndarray
    given: int  # 1 or 0

    @classmethod
    def of(cls, levels: np.ndarray | None) -> GroupLevels:
        if levels is None:
            return _NO_LEVELS
        return cls(values=levels.ravel(), given=1)


_NO_LEVELS = GroupLevels(values=np.ones(1, np.float32), given=0)


class Level(NamedTuple):
    """The factors that one group's level puts on its noise's variance and on its weight."""

    noise: Value
    weight: Value


def level_at(levels: Traced[GroupLevels], index: Value) -> Level:
    """Load a group's level. Without levels, both factors are exactly 1."""
    level = levels.values.get(index * levels.given)
    weight = level.like(QUIET_LEVEL) / minimum(maximum(level, QUIET_LEVEL), LOUD_LEVEL)
    return Level(noise=level, weight=where(levels.given > 0, weight, 1))
