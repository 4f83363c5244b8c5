"""Assemble the fitted estimator's models: a spectrum for the whole image, times a level that varies over it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...backends.cells import LevelNetwork, LevelWeights, count_cells
from ...common.arrays import Array
from ...common.colour import COLOUR_SPACES, mix_channels
from ...methods.missing import fill_missing
from ..estimators.survey import Surveyed, run_in_survey_units
from ..models import FittedNoise
from ..quantiles import TYPICAL_QUANTILE, quantiles_above
from ..sampling.montages import montage
from .atoms import anchors, mix_atoms
from .caution import caution
from .evidence import Evidence
from .network import Verdict, level_weights

LEVEL_CROPS = 16  # in which the range of the level is measured
SPREAD_QUANTILES = (0.05, 0.95)  # of the cells' levels: the range that users are told
NOISIEST_QUANTILE = 0.99
BLANK_LEVEL = 1e-3  # of the level at that quantile. A cell with less is a border or a mask


class _LevelQuantiles(NamedTuple):
    """Quantiles of the level over the cells that are not blank. Each is ``(images, channels)``."""

    low: np.ndarray
    median: np.ndarray
    typical: np.ndarray
    high: np.ndarray


def fitted_models(surveyed: Surveyed, evidence: Evidence, verdict: Verdict, cautious: bool) -> list[FittedNoise]:
    """Return a model for each surveyed image. Be `cautious` if it is not known that they have any noise."""
    survey = surveyed.survey
    network = LevelNetwork(
        gain=1 / evidence.unit,
        brightness=evidence.brightness,
        bias=verdict.bias,
        factor=np.ones_like(evidence.unit),
        weights=level_weights(),
        colour=evidence.colour,
    )
    levels = _level_quantiles(surveyed, network)

    # A model holds the autocovariance at the typical level, in the image's units.
    covariances = mix_atoms(verdict.amounts * anchors(evidence), evidence)
    covariances = covariances * (levels.typical * evidence.unit**2)[..., None, None]
    if cautious:
        at_median_level = covariances * (levels.median / levels.typical)[..., None, None]
        covariances *= caution(survey, verdict, at_median_level)[:, None, None, None] ** 2

    spreads = np.sqrt(np.stack([levels.low, levels.high], axis=2) / levels.typical[..., None])
    spreads = spreads[:, 0] if survey.colours else spreads.mean(axis=1)  # in colour, users are told of luminance

    models = []
    for i, (low, high) in enumerate(spreads.tolist()):
        model = FittedNoise._of_network(
            lags=covariances[i],
            colours=survey.colours,
            network={
                "gain": network.gain[i],
                "brightness": network.brightness[i],
                "bias": network.bias[i],
                "factor": 1 / levels.typical[i],
            },
            weights=network.weights,
            spread=(low, high),
        )
        models.append(model)
    return models


def network_of(models: Sequence[FittedNoise]) -> LevelNetwork:
    """Return one level network for some models that share their weights, for images in their own units."""
    first = models[0]
    arrays = {name: np.array([model._network[name] for model in models]) for name in first._network}
    return LevelNetwork(**arrays, weights=LevelWeights(*first._weights), colour=bool(first._colours))


def for_normalised_images(
    network: LevelNetwork, offset: np.ndarray, scale: np.ndarray, colours: str | None
) -> LevelNetwork:
    """Turn a network for images in their own units into one for ``(image - offset) / scale``.

    `offset` is ``(images, channels)``, in the images' own channels, and `scale` is ``(images,)``.
    """
    if colours:  # cells take their brightness from luminance
        offset = offset @ COLOUR_SPACES[colours].forward[:1].T
    slope = network.brightness[..., 0]
    intercept = network.brightness[..., 1]
    brightness = np.stack([slope * scale[:, None], intercept + slope * offset], axis=2)
    return replace(network, gain=network.gain * scale[:, None], brightness=brightness)


def _level_quantiles(surveyed: Surveyed, network: LevelNetwork) -> _LevelQuantiles:
    """Run the level network on a few crops of each image."""
    backend = surveyed.backend
    survey = surveyed.survey
    crops = montage(surveyed.crops, LEVEL_CROPS)
    network = for_normalised_images(network, survey.offset, survey.scale, survey.colours)

    def find_levels(images: Array, _limits: Array) -> Array:
        if survey.may_have_missing(crops):
            images = fill_missing(backend.xp, images)
        if survey.colours:
            images = mix_channels(backend.xp, images, COLOUR_SPACES[survey.colours].forward)
        return backend.cell_levels(images, network)

    count, channels, height, width = crops.shape
    levels = np.empty((count, channels, *count_cells(height, width)), np.float32)
    levels = run_in_survey_units(backend, find_levels, crops, survey, levels).reshape(count, channels, -1)

    blank = BLANK_LEVEL * quantiles_above(levels, 0, [NOISIEST_QUANTILE])
    found = quantiles_above(levels, blank, [SPREAD_QUANTILES[0], 0.5, TYPICAL_QUANTILE, SPREAD_QUANTILES[1]])
    return _LevelQuantiles(low=found[..., 0], median=found[..., 1], typical=found[..., 2], high=found[..., 3])
