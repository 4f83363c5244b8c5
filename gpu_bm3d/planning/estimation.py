"""Estimate the noise of sampled images, on a backend."""

from collections.abc import Sequence

import numpy as np

from ..arrays import namespace, to_host
from ..backends.base import COUNT, Backend
from ..backends.device import Array
from ..noise.estimate import ESTIMATORS
from ..noise.models import Noise
from ..noise.stripes import with_stripes
from ..noise.survey import Survey, block_corners, empty_table, survey_planes
from ..noise.white import FEWEST_BLOCKS
from ..settings import Settings
from . import thumbnails
from .samples import Samples, piece_of


def take_survey(
    backend: Backend, crops: Array, piece: tuple[int, int], values: np.ndarray, settings: Settings
) -> Survey:
    """Survey `crops`, which are made of pieces, given the finite `values` of their thumbnails."""
    colours = "opponent" if settings.opponent and values.shape[1] == 3 else None
    ranked = np.sort(thumbnails.flat(values))
    offset, extremes = ranked[:, :, ranked.shape[2] // 2], ranked[:, :, [0, -1]]
    spread, peak = (extremes[..., 1] - extremes[..., 0]).max(axis=1), np.abs(extremes).max(axis=(1, 2))
    scale = np.where(spread, spread, np.where(peak, peak, 1))
    limits = np.where(
        extremes[..., :1] < extremes[..., 1:], (extremes - offset[..., None]) / scale[:, None, None], np.nan
    )
    corners, table = block_corners(crops.shape[2:], piece), empty_table(len(values), values.shape[1], colours)

    def work(images: Array, out: Array) -> None:
        xp = backend.xp
        dtype = np.result_type(np.float32 if scale.min() > 1e-20 and peak.max() < 1e20 else np.float64, images.dtype)
        offsets, scales = xp.asarray(np.array(np.broadcast_arrays(offset, scale[:, None]), dtype))
        planes = backend.normalise(images, offsets, scales, None)
        if settings.nan_policy == "omit" and images.dtype.kind == "f":
            planes = xp.where(xp.isfinite(images), planes, np.float32("nan"))
        out[...] = survey_planes(backend, planes, corners, limits, colours)

    if len(corners):
        table = backend.device.compute(work, crops if namespace(crops) is backend.xp else to_host(crops), table)
    white = thumbnails.usual_range(np.where(peak, peak, 1))
    white[:] = settings.data_range or white
    few = (table[:, 0, :, COUNT].max(axis=1) < FEWEST_BLOCKS).any()
    rough = thumbnails.detail(values, diagonal=False) if few else 0 * offset
    enlarged = (values[..., ::2] == values[..., 1::2]).mean(axis=(1, 2, 3)) > 0.6
    return Survey(table, offset, scale, white, rough, enlarged, colours)


def estimate_models(
    backend: Backend, seen: Samples, values: np.ndarray, noise: Sequence[Noise | str], settings: Settings
) -> list[Noise]:
    """Replace each estimator's name with what it finds in that image."""
    models: list = list(noise)
    kinds = {kind for kind in models if isinstance(kind, str)}
    if not kinds:
        return models
    survey = take_survey(backend, seen.crops, seen.piece or piece_of(seen.size), values, settings)
    for kind in kinds:
        members = [i for i, each in enumerate(noise) if each == kind]
        found: Sequence = ESTIMATORS[kind](survey if len(members) == len(models) else survey.part(members))
        for i, model in zip(members, found, strict=True):
            models[i] = (
                with_stripes(model, to_host(seen.rows[i]), to_host(seen.columns[i])) if kind == "stripes" else model
            )
    return models
