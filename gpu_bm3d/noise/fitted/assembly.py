"""The fitted estimator's models: a spectrum for the whole image, times a level that varies over it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...backends.base import Backend
from ...backends.cells import LevelNetwork, LevelWeights, count_cells
from ...common.arrays import Array
from ...common.colour import COLOUR_SPACES, mix_channels
from ...methods.missing import fill_missing
from ..estimators.survey import Survey, on_planes
from ..models import FittedNoise
from ..quantiles import TYPICAL_QUANTILE, quantiles_above
from ..sampling.montages import montage
from .atoms import anchors, mix_atoms
from .caution import caution
from .evidence import Evidence
from .network import Verdict, level_weights

GLIMPSE = 16  # crops, in which the range of the level is measured
SPREAD_QUANTILES = (0.05, 0.95)  # of the cells: the range that users are told
NOISIEST = 0.99  # the quantile of the noisiest cells
BLANK = 1e-3  # of the noisiest cells' level. A cell with less is a border or a mask


def for_normalised_images(
    network: LevelNetwork, offset: np.ndarray, scale: np.ndarray, colours: str | None
) -> LevelNetwork:
    """Turn a network for images in their own units into one for ``(image - offset) / scale``."""
    if colours:
        offset = offset @ COLOUR_SPACES[colours].forward[:1].T
    slope, intercept = np.moveaxis(network.brightness, 2, 0)
    brightness = np.stack([slope * scale[:, None], intercept + slope * offset], axis=2)
    return replace(network, gain=network.gain * scale[:, None], brightness=brightness)


def network_of(models: Sequence[FittedNoise]) -> LevelNetwork:
    """Return the network of models that share their weights, for images in their own units."""
    tables = {name: np.array([model._network[name] for model in models]) for name in models[0]._network}
    return LevelNetwork(**tables, weights=LevelWeights(*models[0]._weights), colour=bool(models[0]._colours))


def _level_quantiles(backend: Backend, crops: Array, survey: Survey, network: LevelNetwork) -> np.ndarray:
    """Return the low, the median, the typical and the high level of each image's channels, along the first axis."""
    glimpse, network = (
        montage(crops, GLIMPSE),
        for_normalised_images(network, survey.offset, survey.scale, survey.colours),
    )

    def work(planes: Array, _: Array) -> Array:
        planes = fill_missing(backend.xp, planes) if survey.omit and crops.dtype.kind == "f" else planes
        planes = mix_channels(backend.xp, planes, COLOUR_SPACES[survey.colours].forward) if survey.colours else planes
        return backend.cell_levels(planes, network)

    levels = np.empty((*glimpse.shape[:2], *count_cells(*glimpse.shape[2:])), np.float32)
    levels = on_planes(backend, work, glimpse, survey, levels)
    levels = levels.reshape(*levels.shape[:2], -1)
    noisiest = quantiles_above(levels, 0, [NOISIEST])
    shares = SPREAD_QUANTILES[0], 0.5, TYPICAL_QUANTILE, SPREAD_QUANTILES[1]
    return np.moveaxis(quantiles_above(levels, BLANK * noisiest, shares), 2, 0)


def fitted_models(
    backend: Backend, crops: Array, survey: Survey, evidence: Evidence, verdict: Verdict, cautious: bool
) -> list[FittedNoise]:
    """Return the noise of each surveyed image. If it is not known that they have any, be `cautious`."""
    network = LevelNetwork(
        gain=1 / evidence.unit,
        brightness=evidence.brightness,
        bias=verdict.bias,
        factor=np.ones_like(evidence.unit),
        weights=level_weights(),
        colour=evidence.colour,
    )
    low, median, typical, high = _level_quantiles(backend, crops, survey, network)
    lags = mix_atoms(verdict.amounts * anchors(evidence), evidence) * (typical * evidence.unit**2)[..., None, None]
    if cautious:
        in_most_places = lags * (median / typical)[..., None, None]
        lags *= caution(survey, verdict, in_most_places)[:, None, None, None] ** 2
    told = slice(1) if survey.colours else slice(None)  # the range is that of luminance
    spread = np.sqrt(np.stack([low, high], axis=2) / typical[..., None])[:, told].mean(axis=1)

    models = []
    for i in range(len(lags)):
        model = FittedNoise._of_lags(lags[i], survey.colours)
        model._network = {
            "gain": network.gain[i],
            "brightness": network.brightness[i],
            "bias": network.bias[i],
            "factor": 1 / typical[i],
        }
        model._weights, model._spread = tuple(network.weights), tuple(spread[i].tolist())
        models.append(model)
    return models
