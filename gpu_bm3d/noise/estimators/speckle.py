"""Speckle that was found with no options, as white noise whose level follows the brightness.

A logarithm would gain about 0.1 dB. But it shifts whatever the speckle spares, such as a border or a no-data value.
"""

from functools import cache

import numpy as np

from ...backends.cells import CELL_FEATURES, DARK_STRETCH, HIDDEN_UNITS, LevelWeights
from ...common.colour import COLOUR_SPACES
from ..autocovariance import LAGS
from ..models import FittedNoise
from ..quantiles import TYPICAL_QUANTILE, quantiles_above
from .dependent import LEAST_LIGHT, Line, Points
from .survey import Survey

DEPTH = 60.0  # how many times the typical light is that below which sigma levels off
GAIN = 1.1  # of sigma, since at an edge a cell's mean understates the speckle. It was set on Set12
LIFT = 10.0  # keeps the one hidden unit above 0


@cache
def _weights() -> LevelWeights:
    """Return a network whose log sigma is the arcsinh of the brightness: its last feature, doubled."""
    first, second = (
        np.zeros((CELL_FEATURES, HIDDEN_UNITS), np.float32),
        np.zeros((HIDDEN_UNITS, HIDDEN_UNITS), np.float32),
    )
    second_bias, last = np.zeros((2, HIDDEN_UNITS), np.float32)
    first[-1, 0] = 2
    second[0, 0] = last[0] = 1
    second_bias[1], last[1] = LIFT + np.arcsinh(DEPTH), -1
    return LevelWeights(first=first, second=second, second_bias=second_bias, last=last)


def speckle_by_level(survey: Survey, line: Line) -> list[FittedNoise]:
    """Return the model for lines of sigma that rise. Black is where they meet 0."""
    points, channels = Points.of(survey), survey.offset.shape[1]
    black = -line.intercept / line.slope
    light = np.where(points.present, np.maximum(points.means - black[:, None], LEAST_LIGHT), 0)
    darkest, typical, brightest = quantiles_above(light, 0, (0, TYPICAL_QUANTILE, 1)).T
    # Cells take their brightness from luminance.
    grey, shares = 1.0, np.ones(channels)
    if survey.colours:
        forward = COLOUR_SPACES[survey.colours].forward
        grey, shares = forward[0].sum(), np.square(forward).sum(axis=1)
    white = np.outer(LAGS == 0, LAGS == 0) * shares[:, None, None]
    slope = DEPTH / DARK_STRETCH / (grey * typical * survey.scale)

    models = []
    for i, sigma in enumerate(GAIN * line.slope * typical * survey.scale):
        model = FittedNoise._of_lags(sigma**2 * white, survey.colours)
        model._network = {
            "gain": np.full(channels, 1 / sigma),
            "brightness": np.tile([slope[i], -slope[i] * grey * black[i] * survey.scale[i]], (channels, 1)),
            "bias": np.full((channels, HIDDEN_UNITS), LIFT),
            "factor": np.ones(channels),
        }
        model._weights = tuple(_weights())
        model._spread = float(darkest[i] / typical[i]), float(brightest[i] / typical[i])
        models.append(model)
    return models
