"""A plan, as plain data."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..common.per_image import PerImage, picks_all
from ..methods.conversion import Conversion
from ..methods.steps import Measurements, Step


@dataclass(frozen=True, eq=False)
class Plan(PerImage):
    """What is done to those images of a stack that can share launches: they differ only in their numbers."""

    images: np.ndarray  # their places in the stack
    models: np.ndarray  # the noise model that was given or found for each, or None for a sigma
    conversion: Conversion
    steps: tuple[Step, ...]  # with none, the images are copied
    measured: Measurements
    faint: np.ndarray  # true where integers could not hold the signal

    def part(self, rows: Any) -> Self:
        """Return the plan for the images that a slice or a list picks."""
        return self if picks_all(rows, len(self.images)) else super().part(rows)
