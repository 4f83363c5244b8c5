"""Estimate a model of one kind for each sampled image, or choose the kind too."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..arrays import to_host
from ..backends.base import Backend
from ..backends.device import Array
from ..colour import COLOUR_SPACES
from ..settings import Settings
from .correlated import correlated_models
from .dependent import LEAST_GROWTH, Points, fit_line, poisson_models, speckle_models
from .evidence import gather_evidence
from .fitted import fitted_models
from .labels import find_label_maps
from .models import CorrelatedNoise, Noise, WhiteNoise
from .network import judge
from .routes import choose_routes
from .samples import Samples
from .stripes import with_stripes
from .survey import ENOUGH, FEWEST_BLOCKS, Survey, take_survey
from .white import white_models

NO_NOISE = WhiteNoise(0.0)
APART = "apart"
LEAST_SCALE = 1e-120  # of an image whose variances float64 can hold
_WITH_SPECTRA = ("auto", "camera", "correlated")  # the other kinds need no view of luminance and chroma


class Surveyed(NamedTuple):
    """Some images whose noise is to be estimated."""

    backend: Backend
    crops: Array
    piece: tuple[int, int]
    survey: Survey
    omit: bool

    def part(self, images: np.ndarray) -> Self:
        """Pick images by their places."""
        if len(images) == len(self.crops):
            return self
        return self._replace(crops=self.crops[images], survey=self.survey.part(images))


def _packed(crops: np.ndarray, piece: tuple[int, int]) -> np.ndarray:
    """Move the known pixels of each piece to its left and then its top, so that they make whole blocks."""
    for axis in (3, 2):
        pieces = np.arange(crops.shape[axis]).reshape([-1] + [1] * (3 - axis)) // piece[axis - 2]
        crops = np.take_along_axis(crops, np.argsort(2 * pieces + ~np.isfinite(crops), axis, kind="stable"), axis)
    return crops


def _survey(backend: Backend, crops: Array, piece: tuple[int, int], colours: str | None, omit: bool) -> Surveyed:
    survey = take_survey(backend, crops, piece, colours, omit)
    sparse = survey.blocks < min(ENOUGH, survey.placed / 4)
    if omit and crops.dtype.kind == "f" and sparse.any():  # missing pixels may have spoilt most of the blocks
        packed = np.array(to_host(crops))
        if not np.isfinite(packed[sparse]).all():
            packed[sparse] = _packed(packed[sparse], piece)
            crops, survey = packed, take_survey(backend, packed, piece, colours, omit)
    return Surveyed(backend, crops, piece, survey, omit)


def _by_route(routes: np.ndarray, estimators: dict[str, Callable[[np.ndarray], Sequence[Noise]]]) -> list[Noise]:
    """Give each image the model of its route. An estimator is given the places of its images."""
    models = np.empty(len(routes), object)
    for route, estimate in estimators.items():
        if (images := np.flatnonzero(routes == route)).size:
            models[images] = estimate(images)
    return list(models)


def _fitted(seen: Surveyed, is_label_map: np.ndarray | None) -> list[Noise]:
    """Run the fitted estimator. Unless the label maps are None, it may choose an exact route or find no noise."""
    survey = seen.survey
    line = fit_line(Points.of(survey))
    evidence = gather_evidence(survey, line)
    verdict = judge(evidence.features)
    routes = np.full(len(verdict.routes), "fitted") if is_label_map is None else choose_routes(survey, line, verdict)
    routes[(survey.blocks < FEWEST_BLOCKS) | (survey.scale < LEAST_SCALE)] = "white"
    if is_label_map is not None:
        routes[is_label_map] = "none"

    def varying(images: np.ndarray) -> Sequence[Noise]:
        own = seen.part(images)
        found = evidence.part(images), verdict.part(images)
        return fitted_models(own.backend, own.crops, own.survey, *found, own.omit, cautious=is_label_map is not None)

    estimators: dict[str, Callable[[np.ndarray], Sequence[Noise]]] = {
        "fitted": varying,
        "white": lambda images: white_models(survey.part(images)),
        "photon": lambda images: poisson_models(survey.part(images), line.part(images)),
        "correlated": lambda images: correlated_models(survey.part(images)),
        "none": lambda images: [NO_NOISE] * len(images),
    }
    return _by_route(routes, estimators)


def _in_their_own_colours(seen: Surveyed, is_label_map: np.ndarray | None) -> list[Noise]:
    """Do as `_fitted`. A camera's noise comes apart in YCbCr, and the opponent space is best for any other.

    Channels that are nothing alike, as where one is empty, are kept apart.
    """
    if not seen.survey.colours:
        return _fitted(seen, is_label_map)

    def in_space(colours: str, images: np.ndarray) -> Sequence[Noise]:
        own = seen.part(images)
        if colours != own.survey.colours:
            survey = take_survey(own.backend, own.crops, own.piece, None if colours == APART else colours, own.omit)
            own = own._replace(survey=survey)
        models = _fitted(own, None if is_label_map is None else is_label_map[images])
        for model in models:
            if colours == APART and isinstance(model, CorrelatedNoise):
                model._keeps_channels_apart = True
        return models

    spaces = np.where(seen.survey.has_camera_colours, "ycbcr", "opponent")
    spaces[seen.survey.has_unlike_channels] = APART
    return _by_route(spaces, {colours: partial(in_space, colours) for colours in (*COLOUR_SPACES, APART)})


def _or_white(survey: Survey, fits: np.ndarray, estimate: Callable[[np.ndarray], Sequence[Noise]]) -> list[Noise]:
    estimators = {"named": estimate, "white": lambda images: white_models(survey.part(images))}
    return _by_route(np.where(fits, "named", "white"), estimators)


def _of_kind(kind: str, seen: Surveyed, thumbnails: np.ndarray) -> Sequence[Noise]:
    survey = seen.survey
    if kind in ("poisson", "speckle") and (survey.blocks < FEWEST_BLOCKS).any():
        raise ValueError("the image is too small or too blank to show how its noise varies; pass a noise model")
    if kind == "auto":
        return _in_their_own_colours(seen, find_label_maps(seen.crops, thumbnails))
    if kind == "camera":
        return _in_their_own_colours(seen, None)
    if kind == "correlated":
        return _or_white(survey, survey.blocks >= ENOUGH, lambda images: correlated_models(survey.part(images)))
    if kind == "poisson":
        line = fit_line(Points.of(survey))
        grows = line.growth > LEAST_GROWTH
        return _or_white(survey, grows, lambda images: poisson_models(survey.part(images), line.part(images)))
    if kind == "speckle":
        return speckle_models(survey)
    return white_models(survey)  # for stripes too, which are then measured in whole rows and columns


def estimate_models(
    backend: Backend, seen: Samples, values: np.ndarray, noise: Sequence[Noise | str], settings: Settings
) -> list[Noise]:
    """Replace each estimator's name with what it finds in that image. `values` are the finite thumbnails."""
    models: list = list(noise)
    for kind in dict.fromkeys(each for each in noise if isinstance(each, str)):
        images = np.flatnonzero([each == kind for each in noise])
        crops = seen.crops if len(images) == len(noise) else seen.crops[images]
        colours = "opponent" if kind in _WITH_SPECTRA and settings.opponent and values.shape[1] == 3 else None
        surveyed = _survey(backend, crops, seen.piece, colours, settings.nan_policy == "omit")
        for i, model in zip(images.tolist(), _of_kind(kind, surveyed, values[images]), strict=True):
            models[i] = model
            if kind == "stripes":
                models[i] = with_stripes(models[i], to_host(seen.rows[i]), to_host(seen.columns[i]))
    return models
