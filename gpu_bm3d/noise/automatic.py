"""Estimate noise of which the kind is not known: choose each image's colour space, then its route, and follow that.

A *route* is one of the estimators. The fitted networks choose among them, and two rules overrule the networks: one
for label maps, and one for lattices.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from .estimators.correlated import correlated_models
from .estimators.dependent import Trends, poisson_models
from .estimators.labels import find_label_maps
from .estimators.lattices import is_lattice, noise_under_lattice
from .estimators.speckle import speckle_by_level
from .estimators.survey import FEWEST_BLOCKS, Surveyed, in_other_colours
from .estimators.white import white_models
from .fitted.assembly import fitted_models
from .fitted.evidence import gather_evidence
from .fitted.network import judge
from .fitted.routes import choose_routes
from .models import NO_NOISE, CorrelatedNoise, Noise, WhiteNoise

LEAST_SCALE = 1e-120  # of an image's values, for float64 to hold their variances

_APART = "apart"  # in place of a colour space: the channels are filtered as they are


def estimate_in_best_colours(surveyed: Surveyed, choose_route: bool) -> list[Noise]:
    """Return each image's model, estimated in the colour space that suits the image.

    A camera's noise separates best in YCbCr, and any other in the opponent space. Channels that are nothing alike, as
    where one is empty, are kept apart. Without `choose_route`, the images are known to be noisy, and take the fitted
    route.
    """
    survey = surveyed.survey
    if not survey.colours:
        return _estimate(surveyed, choose_route)

    spaces = np.where(survey.has_camera_colours, "ycbcr", "opponent")
    spaces[survey.has_unlike_channels] = _APART
    models = np.empty(len(spaces), object)
    for space, images in _indices_by_name(spaces):
        models[images] = _estimate_in_space(surveyed.part(images), space, choose_route)
    return list(models)


def _indices_by_name(names: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each name that occurs in an array, and where it does."""
    for name in dict.fromkeys(names.tolist()):
        yield name, np.flatnonzero(names == name)


def _estimate_in_space(surveyed: Surveyed, space: str, choose_route: bool) -> list[Noise]:
    colours = None if space == _APART else space
    survey = in_other_colours(surveyed.backend, surveyed.crops, surveyed.survey, colours)
    models = _estimate(surveyed._replace(survey=survey), choose_route)
    if space == _APART:
        for model in models:
            if isinstance(model, CorrelatedNoise):
                model._keeps_channels_apart = True
    return models


def _estimate(surveyed: Surveyed, choose_route: bool) -> list[Noise]:
    """Return each image's model, in the survey's colour space."""
    survey = surveyed.survey
    trends = Trends.of(survey)
    evidence = gather_evidence(survey, trends)
    verdict = judge(evidence.features, evidence.is_shown)

    routes = choose_routes(survey, trends, verdict) if choose_route else np.full(len(survey.scale), "fitted")
    routes[(survey.blocks < FEWEST_BLOCKS) | (survey.scale < LEAST_SCALE)] = "white"
    under_lattices = {}
    if choose_route:
        under_lattices = _noise_under_lattices(surveyed)
        routes[list(under_lattices)] = "lattice"
        routes[find_label_maps(surveyed.crops, surveyed.thumbnails)] = "none"

    models = np.empty(len(routes), object)
    for route, images in _indices_by_name(routes):
        found: Sequence[Noise]
        if route == "fitted":
            found = fitted_models(
                surveyed.part(images), evidence.part(images), verdict.part(images), cautious=choose_route
            )
        elif route == "white":
            found = white_models(survey.part(images))
        elif route == "photon":
            found = poisson_models(survey.part(images), trends.variance.part(images))
        elif route == "speckle":
            found = speckle_by_level(survey.part(images), trends.sigma.part(images))
        elif route == "correlated":
            found = correlated_models(survey.part(images))
        elif route == "lattice":
            found = [under_lattices[i] for i in images.tolist()]
        else:
            found = [NO_NOISE] * len(images)
        models[images] = found
    return list(models)


def _noise_under_lattices(surveyed: Surveyed) -> dict[int, WhiteNoise]:
    """Return the noise of the images that are lattices under white noise, by their indices."""
    survey = surveyed.survey
    models = {}
    for i in np.flatnonzero(is_lattice(survey) & (survey.scale >= LEAST_SCALE)).tolist():
        model = noise_under_lattice(surveyed.crops[i], survey.crop_size)
        if model is not None:
            models[i] = model
    return models
