"""The level of white noise, from the finest coefficients of the flattest blocks."""

import numpy as np

from ..models import WhiteNoise
from .survey import FEWEST_BLOCKS, Survey


def white_sigmas(survey: Survey) -> np.ndarray:
    """Return ``(images, channels)`` sigmas, in the images' units."""
    measured = np.sqrt(survey.own_white, dtype=float) * survey.scale[:, None]
    return np.where(survey.blocks[:, None] >= FEWEST_BLOCKS, measured, survey.rough_sigma)


def white_models(survey: Survey) -> list[WhiteNoise]:
    """Return white noise for each image."""
    return [WhiteNoise(tuple(row) if len(row) > 1 else row[0]) for row in white_sigmas(survey).tolist()]
