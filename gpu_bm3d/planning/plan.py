"""A plan, as plain data."""

from dataclasses import dataclass

import numpy as np

from ..common.per_image import PerImage
from ..methods.conversion import Conversion
from ..methods.steps import Measurements, Step


@dataclass(frozen=True, eq=False)
class Plan(PerImage):
    """What is done to some images of a batch. They get the same steps, and so can share kernel launches."""

    images: np.ndarray  # their indices in the batch, ascending
    models: np.ndarray  # the noise model that was given or estimated for each, or None for a sigma
    conversion: Conversion  # to normalised images, and back
    steps: tuple[Step, ...]  # with none, the images are copied
    measured: Measurements
    faint: np.ndarray  # true for an image whose signal rounding to integers would erase
