"""Speckle that was found with no options, modelled as white noise whose sigma follows the brightness.

A logarithm would gain about 0.1 dB. But it shifts whatever the speckle spares, such as a border or a no-data value.
So the model is a `FittedNoise`, whose level network has weights that are written out here and not fitted.
"""

from functools import cache

import numpy as np

from ...backends.cells import CELL_FEATURES, DARK_STRETCH, HIDDEN_UNITS, LevelWeights
from ...common.colour import COLOUR_SPACES
from ..autocovariance import UNIT_WHITE
from ..models import FittedNoise
from ..quantiles import TYPICAL_QUANTILE, quantiles_above
from .dependent import LEAST_LIGHT, Line, Points
from .survey import Survey

DYNAMIC_RANGE = 60.0  # sigma levels off where the light is this many times less than the typical light
SIGMA_MARGIN = 1.1  # since at an edge a cell's mean understates the speckle. It was set on Set12
HIDDEN_BIAS = 10.0  # keeps the one hidden unit above 0, where its ReLU is linear


@cache
def _weights() -> LevelWeights:
    """Return a network for ``log(sigma) = arcsinh(DYNAMIC_RANGE * light) - arcsinh(DYNAMIC_RANGE)``.

    Here `light` and sigma are multiples of their typical values. Well above black, the one is the other.
    """
    first = np.zeros((CELL_FEATURES, HIDDEN_UNITS), np.float32)
    second = np.zeros((HIDDEN_UNITS, HIDDEN_UNITS), np.float32)
    second_bias = np.zeros(HIDDEN_UNITS, np.float32)
    last = np.zeros(HIDDEN_UNITS, np.float32)

    # Unit 0 carries the arcsinh, of which a cell's last feature is half.
    first[-1, 0] = 2
    second[0, 0] = 1
    last[0] = 1
    # Unit 1 is the constant that is subtracted.
    second_bias[1] = HIDDEN_BIAS + np.arcsinh(DYNAMIC_RANGE)
    last[1] = -1
    return LevelWeights(first=first, second=second, second_bias=second_bias, last=last)


def speckle_by_level(survey: Survey, line: Line) -> list[FittedNoise]:
    """Return a model for each image, given the rising line of its sigma. Black is where that line meets 0."""
    channels = survey.channels
    points = Points.of(survey)
    black = -line.intercept / line.slope
    light = np.where(points.present, np.maximum(points.means - black[:, None], LEAST_LIGHT), 0)
    darkest, typical, brightest = quantiles_above(light, 0, (0, TYPICAL_QUANTILE, 1)).T
    sigmas = SIGMA_MARGIN * line.slope * typical * survey.scale

    if survey.colours:
        mix = COLOUR_SPACES[survey.colours].forward
        luminance_of_grey = mix[0].sum()  # cells take their brightness from luminance
        channel_variances = np.square(mix).sum(axis=1)
    else:
        luminance_of_grey = 1.0
        channel_variances = np.ones(channels)
    unit_covariance = UNIT_WHITE * channel_variances[:, None, None]

    # The line that takes a cell's mean to `DYNAMIC_RANGE * light`, once the cell's feature has stretched it.
    slopes = DYNAMIC_RANGE / DARK_STRETCH / (luminance_of_grey * typical * survey.scale)
    intercepts = -slopes * luminance_of_grey * black * survey.scale

    models = []
    for i, sigma in enumerate(sigmas):
        model = FittedNoise._of_network(
            lags=sigma**2 * unit_covariance,
            colours=survey.colours,
            network={
                "gain": np.full(channels, 1 / sigma),
                "brightness": np.tile([slopes[i], intercepts[i]], (channels, 1)),
                "bias": np.full((channels, HIDDEN_UNITS), HIDDEN_BIAS),
                "factor": np.ones(channels),
            },
            weights=_weights(),
            spread=(float(darkest[i] / typical[i]), float(brightest[i] / typical[i])),
        )
        models.append(model)
    return models
