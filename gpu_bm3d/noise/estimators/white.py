"""Models of white noise, from a survey. `white_variance` does the measuring."""

import numpy as np

from ..models import WhiteNoise
from .survey import FEWEST_BLOCKS, Survey


def white_sigmas(survey: Survey) -> np.ndarray:
    """Return sigmas of ``(images, channels)``, in the images' units."""
    measured = np.sqrt(survey.own_white, dtype=float) * survey.scale[:, None]
    return np.where(survey.blocks[:, None] >= FEWEST_BLOCKS, measured, survey.rough_sigma)


def white_models(survey: Survey) -> list[WhiteNoise]:
    """Return a model of white noise for each image."""
    # A plain float takes the quick path through `WhiteNoise`.
    return [WhiteNoise(tuple(sigmas) if len(sigmas) > 1 else sigmas[0]) for sigmas in white_sigmas(survey).tolist()]
