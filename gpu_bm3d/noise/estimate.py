"""Estimate a model of one kind for each sampled image, or choose the kind too."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array, to_host
from ..common.colour import COLOUR_SPACES
from ..common.settings import Settings
from .bands import tightened
from .estimators.correlated import correlated_models, is_lattice
from .estimators.dependent import LEAST_GROWTH, Points, Trends, fit_line, poisson_models, rician_models, speckle_models
from .estimators.labels import find_label_maps
from .estimators.lattices import noise_under_lattice
from .estimators.speckle import speckle_by_level
from .estimators.stripes import with_stripes
from .estimators.survey import FEWEST_BLOCKS, Survey, in_other_colours, take_survey
from .estimators.table import ENOUGH
from .estimators.white import white_models
from .fitted.assembly import fitted_models
from .fitted.evidence import gather_evidence
from .fitted.network import judge
from .fitted.routes import choose_routes
from .masks import Masks
from .models import CorrelatedNoise, Noise, WhiteNoise
from .sampling.samples import Samples

NO_NOISE = WhiteNoise(0.0)
APART = "apart"
LEAST_SCALE = 1e-120  # of an image whose variances float64 can hold
_WITH_SPECTRA = ("auto", "camera", "correlated")  # the other kinds need no view of luminance and chroma


class Surveyed(NamedTuple):
    """Some images whose noise is to be estimated."""

    backend: Backend
    crops: Array
    thumbnails: np.ndarray  # finite ones
    survey: Survey

    def part(self, images: np.ndarray) -> Self:
        """Pick images by their places."""
        if len(images) == len(self.crops):
            return self
        return self._replace(
            crops=self.crops[images], thumbnails=self.thumbnails[images], survey=self.survey.part(images)
        )


def _packed(crops: np.ndarray, crop_size: tuple[int, int]) -> np.ndarray:
    """Move the known pixels of each crop_size to its left and then its top, so that they make whole blocks."""
    for axis in (3, 2):
        pieces = np.arange(crops.shape[axis]).reshape([-1] + [1] * (3 - axis)) // crop_size[axis - 2]
        crops = np.take_along_axis(crops, np.argsort(2 * pieces + ~np.isfinite(crops), axis, kind="stable"), axis)
    return crops


def _survey(
    backend: Backend, crops: Array, crop_size: tuple[int, int], colours: str | None, omit: bool
) -> tuple[Array, Survey]:
    """Return the crops as they were surveyed, and their survey."""
    survey = take_survey(backend, crops, crop_size, colours, omit)
    sparse = survey.blocks < min(ENOUGH, survey.placed / 4)
    if omit and crops.dtype.kind == "f" and sparse.any():  # missing pixels may have spoilt most of the blocks
        packed = np.array(to_host(crops))
        if not np.isfinite(packed[sparse]).all():
            packed[sparse] = _packed(packed[sparse], crop_size)
            crops, survey = packed, take_survey(backend, packed, crop_size, colours, omit)
    return crops, survey


def _by_route(routes: np.ndarray, estimators: dict[str, Callable[[np.ndarray], Sequence[Noise]]]) -> list[Noise]:
    """Give each image the model of its route. An estimator is given the places of its images."""
    models = np.empty(len(routes), object)
    for route, estimate in estimators.items():
        if (images := np.flatnonzero(routes == route)).size:
            models[images] = estimate(images)
    return list(models)


def _under_lattices(seen: Surveyed) -> dict[int, WhiteNoise]:
    """Return the noise of those images that are lattices under white noise, by their places."""
    lattices = np.flatnonzero(is_lattice(seen.survey) & (seen.survey.scale >= LEAST_SCALE)).tolist()
    found = {i: noise_under_lattice(seen.crops[i], seen.survey.crop_size) for i in lattices}
    return {i: model for i, model in found.items() if model}


def _fitted(seen: Surveyed, automatic: bool) -> list[Noise]:
    """Run the fitted estimator. If it is `automatic`, it may choose an exact route or find no noise."""
    survey = seen.survey
    trends = Trends.of(survey)
    evidence = gather_evidence(survey, trends)
    verdict = judge(evidence.features, evidence.is_shown)
    routes = choose_routes(survey, trends, verdict) if automatic else np.full(len(verdict.routes), "fitted")
    routes[(survey.blocks < FEWEST_BLOCKS) | (survey.scale < LEAST_SCALE)] = "white"
    under_lattices = {}
    if automatic:
        under_lattices = _under_lattices(seen)
        routes[list(under_lattices)] = "lattice"
        routes[find_label_maps(seen.crops, seen.thumbnails)] = "none"

    def varying(images: np.ndarray) -> Sequence[Noise]:
        own = seen.part(images)
        found = evidence.part(images), verdict.part(images)
        return fitted_models(own.backend, own.crops, own.survey, *found, cautious=automatic)

    estimators: dict[str, Callable[[np.ndarray], Sequence[Noise]]] = {
        "fitted": varying,
        "white": lambda images: white_models(survey.part(images)),
        "photon": lambda images: poisson_models(survey.part(images), trends.variance.part(images)),
        "speckle": lambda images: speckle_by_level(survey.part(images), trends.sigma.part(images)),
        "correlated": lambda images: correlated_models(survey.part(images)),
        "lattice": lambda images: [under_lattices[i] for i in images.tolist()],
        "none": lambda images: [NO_NOISE] * len(images),
    }
    return _by_route(routes, estimators)


def _in_their_own_colours(seen: Surveyed, automatic: bool) -> list[Noise]:
    """Do as `_fitted`. A camera's noise comes apart in YCbCr, and the opponent space is best for any other.

    Channels that are nothing alike, as where one is empty, are kept apart.
    """
    if not seen.survey.colours:
        return _fitted(seen, automatic)

    def in_space(colours: str, images: np.ndarray) -> Sequence[Noise]:
        own = seen.part(images)
        survey = in_other_colours(own.backend, own.crops, own.survey, None if colours == APART else colours)
        models = _fitted(own._replace(survey=survey), automatic)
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


def _of_kind(kind: str, seen: Surveyed, may_be_blank: bool) -> Sequence[Noise]:
    survey = seen.survey
    is_shown = survey.blocks >= FEWEST_BLOCKS
    if kind in ("poisson", "speckle", "rician") and not is_shown.all() and not may_be_blank:
        raise ValueError("the image is too small or too blank to show how its noise varies; pass a noise model")
    if kind in ("auto", "camera"):
        return _in_their_own_colours(seen, automatic=kind == "auto")
    if kind == "correlated":
        return _or_white(survey, survey.blocks >= ENOUGH, lambda images: correlated_models(survey.part(images)))
    if kind == "poisson":
        line = fit_line(Points.of(survey))
        grows = is_shown & (line.growth > LEAST_GROWTH)
        return _or_white(survey, grows, lambda images: poisson_models(survey.part(images), line.part(images)))
    if kind == "speckle":
        return _or_white(survey, is_shown, lambda images: speckle_models(survey.part(images)))
    if kind == "rician":
        return _or_white(survey, is_shown, lambda images: rician_models(survey.part(images)))
    return white_models(survey)  # for stripes too, which are then measured in whole rows and columns


def _adjusted(model: Noise, kind: str, surveyed: Surveyed, seen: Samples, settings: Settings) -> Noise:
    """Add what other samples of one image show."""
    if kind == "stripes" and isinstance(model, WhiteNoise):
        return with_stripes(model, to_host(seen.rows[0]), to_host(seen.columns[0]))
    if model is NO_NOISE:
        is_needed = settings.hot_pixels and not find_label_maps(seen.crops, surveyed.thumbnails)[0]
        return white_models(surveyed.survey)[0] if is_needed else model  # they are known by the noise, however faint
    if isinstance(model, WhiteNoise) and settings.opponent and seen.spectra is not None:
        return WhiteNoise(tuple(tightened(np.array(model.sigma), to_host(seen.spectra[0]))))
    return model


def estimate_models(
    backend: Backend,
    seen: Samples,
    values: np.ndarray,
    noise: Sequence[Noise | str],
    settings: Settings,
    masks: Masks | None = None,
) -> list[Noise]:
    """Replace each estimator's name with what it finds in that image.

    `values` are the finite thumbnails. The images' `masks` are looked for unless they are given.
    """
    masks = masks or Masks.of(seen.thumbnails, seen.crops)
    models: list = list(noise)
    for kind in dict.fromkeys(each for each in noise if isinstance(each, str)):
        images = np.flatnonzero([each == kind for each in noise])
        own = seen if len(images) == len(noise) else seen.part(images)
        colours = "opponent" if kind in _WITH_SPECTRA and settings.opponent and values.shape[1] == 3 else None
        crops = masks.part(images).far_ones_missing(own.crops)
        if crops is None:
            crops, survey = _survey(backend, own.crops, own.crop_size, colours, settings.nan_policy == "omit")
        else:
            survey = take_survey(backend, crops, own.crop_size, colours, omit=True)
        surveyed = Surveyed(backend=backend, crops=crops, thumbnails=values[images], survey=survey)
        found = _of_kind(kind, surveyed, own.are_planes)
        has_more = kind == "stripes" or settings.hot_pixels or own.spectra is not None
        for place, (i, model) in enumerate(zip(images.tolist(), found, strict=True)):
            if has_more:
                one = np.array([place])
                model = _adjusted(model, kind, surveyed.part(one), own.part(one), settings)
            models[i] = model
    return models
