"""Fit a noise model of one kind to each surveyed image, or choose the kind."""

from collections.abc import Callable, Sequence

import numpy as np

from . import camera, correlated, dependent
from .models import Noise
from .survey import Survey
from .white import ENOUGH, FEWEST_BLOCKS, white_models

LEAST_CAMERA = 0.1  # of the evidence for one; with less, its model would be all but the measured one


def _or_white(survey: Survey, *choices: tuple[np.ndarray, Callable[[np.ndarray], Sequence[Noise]]]) -> list[Noise]:
    """Give each image the first model whose condition it meets. A model is made from the images' places."""
    models, left = np.empty(len(survey.scale), object), np.ones(len(survey.scale), bool)
    for condition, make in (*choices, (left, lambda rows: white_models(survey.part(rows)))):
        if (rows := np.flatnonzero(left & condition)).size:
            models[rows], left[rows] = make(rows), False
    return list(models)


def _automatic(survey: Survey) -> list[Noise]:
    enough, likeness = survey.blocks >= ENOUGH, correlated.likeness_to_noise(survey)
    amount, likeness = camera.evidence(survey, likeness), correlated.less_fine_texture(survey, likeness)
    variance = correlated.without_texture(correlated.floor_variances(survey), likeness, survey.colours)
    line = dependent.fit_line(dependent.Points.of(survey))
    grows = dependent.grows_with_signal(survey, line)
    return _or_white(
        survey,
        (enough & (amount > LEAST_CAMERA), lambda i: camera.camera_models(survey.part(i), likeness[i], amount[i])),
        (
            enough & ~correlated.is_white(variance) | enough & correlated.is_shared(variance, survey.colours) & ~grows,
            lambda i: correlated.correlated_models(survey.part(i), correlated.with_patterns_stressed(variance[i])),
        ),
        (enough & grows, lambda i: dependent.poisson_models(survey.part(i), line.part(i))),
    )


def _correlated(survey: Survey) -> list[Noise]:
    variance = correlated.floor_variances(survey)
    return _or_white(
        survey, (survey.blocks >= ENOUGH, lambda i: correlated.correlated_models(survey.part(i), variance[i]))
    )


def _camera(survey: Survey) -> list[Noise]:
    likeness = correlated.less_fine_texture(survey, correlated.likeness_to_noise(survey))
    enough = survey.blocks >= FEWEST_BLOCKS
    return _or_white(survey, (enough, lambda i: camera.camera_models(survey.part(i), likeness[i], np.ones(len(i)))))


def _require_blocks(survey: Survey) -> Survey:
    if (survey.blocks < FEWEST_BLOCKS).any():
        raise ValueError("the image is too small or too blank to show how its noise varies; pass a noise model")
    return survey


def _poisson(survey: Survey) -> list[Noise]:
    line = dependent.fit_line(dependent.Points.of(_require_blocks(survey)))
    # With too little slope to see, it is Gaussian, or the image is flat.
    return _or_white(survey, (line.growth > 0.05, lambda i: dependent.poisson_models(survey.part(i), line.part(i))))


ESTIMATORS: dict[str, Callable[[Survey], Sequence[Noise]]] = {
    "auto": _automatic,
    "white": white_models,
    "correlated": _correlated,
    "camera": _camera,
    "poisson": _poisson,
    "speckle": lambda survey: dependent.speckle_models(_require_blocks(survey)),
    "stripes": white_models,  # the white part: stripes are measured in whole rows and columns
}
