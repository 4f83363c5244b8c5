"""A plan, as plain data."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..methods.conversion import Conversion
from ..methods.steps import Measurements, Step
from ..rows import Rows


@dataclass(frozen=True, eq=False)
class Plan(Rows):
    """What is done to those images of a stack that can share launches: they differ only in their numbers."""

    images: np.ndarray  # their places in the stack
    models: np.ndarray  # the noise model that was given or found for each, or None for a sigma
    conversion: Conversion
    steps: tuple[Step, ...]  # with none, the images are copied
    measured: Measurements
    faint: np.ndarray  # true where integers could not hold the signal

    def part(self, rows: Any) -> Self:
        every = range(len(self.images))
        is_whole = every[rows] == every if isinstance(rows, slice) else list(rows) == list(every)
        return self if is_whole else super().part(rows)
