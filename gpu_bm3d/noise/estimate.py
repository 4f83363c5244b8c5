"""Estimate the noise of sampled images, given the name of the kind of noise that each has."""

from collections.abc import Sequence

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array, to_host
from ..common.settings import Settings
from .automatic import estimate_in_best_colours
from .bands import lower_sigmas
from .estimators.correlated import correlated_models
from .estimators.dependent import LEAST_GROWTH, Points, fit_line, poisson_models, rician_models, speckle_models
from .estimators.labels import find_label_maps
from .estimators.stripes import with_stripes
from .estimators.survey import FEWEST_BLOCKS, Survey, Surveyed, take_survey
from .estimators.table import STEADY_BLOCKS
from .estimators.white import white_models
from .masks import Masks
from .models import NO_NOISE, Noise, WhiteNoise
from .sampling.samples import Samples

# An image is sparse if under this share of its blocks, and under `STEADY_BLOCKS`, could be measured.
SPARSE_SHARE = 1 / 4

_KINDS_IN_COLOUR = ("auto", "camera", "correlated")  # estimated in luminance and chroma, and not in each channel
_DEPENDENT_KINDS = ("poisson", "speckle", "rician")  # whose variance depends on the brightness


def estimate_models(
    backend: Backend,
    seen: Samples,
    values: np.ndarray,
    noise: Sequence[Noise | str],
    settings: Settings,
    masks: Masks | None = None,
) -> list[Noise]:
    """Return a model for each sampled image.

    Parameters
    ----------
    backend : Backend
        Where the images' blocks are measured.
    seen : Samples
        The images' samples, with crops.
    values : ndarray
        Their finite thumbnails.
    noise : sequence of Noise or str
        For each image, one of `NOISE_KINDS` to estimate, or a model, which is returned as it is.
    settings : Settings
        The call's options.
    masks : Masks, optional
        The images' masks. They are looked for if they are not given.
    """
    if masks is None:
        masks = Masks.of(seen.thumbnails, seen.crops)
    models: list = list(noise)
    kinds = dict.fromkeys(each for each in noise if isinstance(each, str))
    for kind in kinds:
        images = np.flatnonzero([each == kind for each in noise])
        samples = seen if len(images) == len(noise) else seen.part(images)
        surveyed = _survey_images(backend, samples, values[images], masks.part(images), kind, settings)
        found = _estimate_kind(kind, surveyed, may_be_blank=samples.are_planes)
        found = _refine_models(found, kind, surveyed, samples, settings)
        for i, model in zip(images.tolist(), found, strict=True):
            models[i] = model
    return models


def _survey_images(
    backend: Backend, samples: Samples, values: np.ndarray, masks: Masks, kind: str, settings: Settings
) -> Surveyed:
    """Survey some images for one kind of noise, leaving out far masks and closing up gaps."""
    is_colour = settings.opponent and values.shape[1] == 3
    colours = "opponent" if is_colour and kind in _KINDS_IN_COLOUR else None

    unmasked = masks.far_ones_missing(samples.crops)
    if unmasked is not None:
        survey = take_survey(backend, unmasked, samples.crop_size, colours, omit=True)
        return Surveyed(backend=backend, crops=unmasked, thumbnails=values, survey=survey)

    omit = settings.nan_policy == "omit"
    crops = samples.crops
    survey = take_survey(backend, crops, samples.crop_size, colours, omit)
    packed = _pack_sparse_images(crops, survey)
    if packed is not None:
        crops = packed
        survey = take_survey(backend, crops, samples.crop_size, colours, omit)
    return Surveyed(backend=backend, crops=crops, thumbnails=values, survey=survey)


def _pack_sparse_images(crops: Array, survey: Survey) -> np.ndarray | None:
    """Close up the gaps in images where missing pixels spoilt most blocks. Return None if there is no such image."""
    if not survey.may_have_missing(crops):
        return None
    is_sparse = survey.blocks < min(STEADY_BLOCKS, SPARSE_SHARE * survey.placed)
    if not is_sparse.any():
        return None
    packed = np.array(to_host(crops))
    if np.isfinite(packed[is_sparse]).all():
        return None
    packed[is_sparse] = _pack_known_pixels(packed[is_sparse], survey.crop_size)
    return packed


def _pack_known_pixels(crops: np.ndarray, crop_size: tuple[int, int]) -> np.ndarray:
    """Move the known pixels of each crop to its left, and then to its top, so that they make complete blocks."""
    rows = np.arange(crops.shape[2])[:, None]
    columns = np.arange(crops.shape[3])
    for axis, crop_index in ((3, columns // crop_size[1]), (2, rows // crop_size[0])):
        # Sort by crop, and within a crop put the known pixels first, in the order that they had.
        keys = 2 * crop_index + ~np.isfinite(crops)
        crops = np.take_along_axis(crops, np.argsort(keys, axis, kind="stable"), axis)
    return crops


def _estimate_kind(kind: str, surveyed: Surveyed, may_be_blank: bool) -> Sequence[Noise]:
    """Return a model of one kind for each image, or white noise for any that is too blank to show that kind.

    For a kind that depends on brightness, such an image is an error, unless the images `may_be_blank`.
    """
    survey = surveyed.survey
    if kind in ("auto", "camera"):
        return estimate_in_best_colours(surveyed, choose_route=kind == "auto")
    if kind in ("white", "stripes"):  # the stripes themselves are measured later, in complete rows and columns
        return white_models(survey)

    is_measurable = survey.blocks >= (STEADY_BLOCKS if kind == "correlated" else FEWEST_BLOCKS)
    if kind in _DEPENDENT_KINDS and not is_measurable.all() and not may_be_blank:
        raise ValueError("the image is too small or too blank to show how its noise varies; pass a noise model")
    if kind == "poisson":
        line = fit_line(Points.of(survey))
        is_measurable &= line.growth > LEAST_GROWTH

    models = np.empty(len(is_measurable), object)
    others = np.flatnonzero(~is_measurable)
    if others.size:
        models[others] = white_models(survey.part(others))

    images = np.flatnonzero(is_measurable)
    if images.size:
        measurable = survey.part(images)
        if kind == "correlated":
            models[images] = correlated_models(measurable)
        elif kind == "poisson":
            models[images] = poisson_models(measurable, line.part(images))
        elif kind == "speckle":
            models[images] = speckle_models(measurable)
        else:
            models[images] = rician_models(measurable)
    return list(models)


def _refine_models(
    models: Sequence[Noise], kind: str, surveyed: Surveyed, samples: Samples, settings: Settings
) -> Sequence[Noise]:
    """Run `_refine_model` on each image, unless it could change none."""
    if kind != "stripes" and not settings.hot_pixels and samples.band_pixels is None:
        return models
    refined = []
    for i, model in enumerate(models):
        image = np.array([i])
        refined.append(_refine_model(model, kind, surveyed.part(image), samples.part(image), settings))
    return refined


def _refine_model(model: Noise, kind: str, surveyed: Surveyed, samples: Samples, settings: Settings) -> Noise:
    """Add to one image's model what its survey does not show: stripes, or what its bands show of one another."""
    if kind == "stripes" and isinstance(model, WhiteNoise):
        return with_stripes(model, to_host(samples.rows[0]), to_host(samples.columns[0]))
    if model is NO_NOISE:
        # Hot pixels are told by how far they stand out from the noise, so they need a sigma, however faint.
        if settings.hot_pixels and not find_label_maps(samples.crops, surveyed.thumbnails)[0]:
            return white_models(surveyed.survey)[0]
        return model
    if isinstance(model, WhiteNoise) and settings.opponent and samples.band_pixels is not None:
        sigmas = lower_sigmas(np.array(model.sigma), to_host(samples.band_pixels[0]))
        return WhiteNoise(tuple(sigmas))
    return model
