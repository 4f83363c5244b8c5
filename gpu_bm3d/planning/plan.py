"""A plan, as plain data."""

from dataclasses import dataclass

import numpy as np

from ..common.per_image import PerImage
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
