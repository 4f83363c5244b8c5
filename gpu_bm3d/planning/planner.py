"""Decide, from the record of each image's noise and from the settings, what is to be done to it."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..backends.filters import FUSED_BLOCK
from ..common.layout import Stack
from ..common.settings import Displacements, Settings
from ..methods.conversion import Conversion
from ..methods.steps import Measurements, Step
from ..methods.transforms import coefficient_variance
from ..noise.fitted.assembly import for_normalised_images
from ..noise.given import NoisePerImage
from ..noise.record import NoiseRecord, find_noise
from ..noise.sampling.samples import Samples
from .choice_of_steps import Situation, list_steps
from .kept_plans import can_keep, kept_plan
from .plan import Plan
from .regions import with_regions
from .shared_noise import avoided_displacements

LEAST_SIGMA = 1e-20  # that float32 can divide by
NOT_CLIPPED = (-np.inf, np.inf, 1)  # black, peak and sigma with which the correction for clipping does nothing


class _Traits(NamedTuple):
    """The fields of a `Situation` that differ among the images of one record."""

    heaviness: int
    coarse_heaviness: int
    has_mask: bool
    components: int
    avoided: Displacements


def make_plans(backend: Backend, samples: Samples, noise: NoisePerImage, settings: Settings) -> list[Plan]:
    """Return plans that cover the sampled images."""
    plans: list[Plan] = []
    for record in find_noise(backend, samples, noise, settings):
        new_plans = plan_record(samples, record, settings)  # made only as they are asked for
        if can_keep(record):
            plans.append(kept_plan(samples, record, settings, make=partial(next, new_plans)))
        else:
            plans += new_plans
    return [with_regions(backend, plan, samples.region_crops, samples.pilots) for plan in plans]


def plan_record(
    samples: Samples, record: NoiseRecord, settings: Settings, stack: Stack | None = None
) -> Iterator[Plan]:
    """Yield one plan for each list of steps that the record's images need. With a `stack`, they are its planes."""
    conversion = _conversion(record, settings)
    measured = _measurements(record, conversion, settings)
    height, width = samples.size

    # Most images of a large batch have the same traits, so the steps are chosen once for all of those.
    images_by_traits = defaultdict(list)
    for image, traits in enumerate(_traits(record, measured, settings, stack)):
        images_by_traits[traits].append(image)

    images_by_steps: dict[tuple[Step, ...], list[int]] = defaultdict(list)
    for traits, images in images_by_traits.items():
        situation = Situation(
            heaviness=traits.heaviness,
            coarse_heaviness=traits.coarse_heaviness,
            pixels=height * width,
            colours=record.gaussian.colours,
            is_white=_is_white(record),
            blotchy=record.blotchy,
            stripes=record.along,
            levels=record.levels,
            has_pilot=samples.pilots is not None,
            stack=stack,
            has_mask=traits.has_mask,
            components=traits.components,
            strength=record.strength,
            avoided=traits.avoided,
        )
        images_by_steps[list_steps(settings, situation)] += images

    for steps, images in images_by_steps.items():
        for_all = Plan(
            images=record.images,
            models=record.models,
            conversion=conversion,
            steps=steps,
            measured=measured,
            faint=record.faint,
        )
        yield for_all.part(sorted(images))


def _is_white(record: NoiseRecord) -> bool:
    """Return whether the noise's autocovariance has only the lag 0."""
    return record.gaussian.covariance.shape[2] == 1


def _traits(record: NoiseRecord, measured: Measurements, settings: Settings, stack: Stack | None) -> list[_Traits]:
    count = len(record.images)
    heaviness = record.heaviness.tolist()
    coarse_heaviness = _coarse_heaviness(record).tolist()
    has_mask = record.masks.is_present.tolist() if record.masks else [False] * count
    components = record.components.counts.tolist() if record.components else [0] * count
    if settings.hints.avoided is None and not _is_white(record) and not stack:
        avoided = avoided_displacements(measured.covariance, measured.first_is_luminance)
    else:
        avoided = [settings.hints.avoided or ()] * count
    return [
        _Traits(
            heaviness=heaviness[i],
            coarse_heaviness=coarse_heaviness[i],
            has_mask=has_mask[i],
            components=components[i],
            avoided=avoided[i],
        )
        for i in range(count)
    ]


def _coarse_heaviness(record: NoiseRecord) -> np.ndarray:
    """Return, for each image, the heaviness of white noise that would be as strong in a block's mean."""
    if _is_white(record):
        return record.heaviness
    first_channel = record.gaussian.covariance[:, 0]
    variance_of_mean = coefficient_variance("dct", FUSED_BLOCK, first_channel)[:, 0]
    return np.rint(record.heaviness * np.sqrt(variance_of_mean)).astype(int)


def _conversion(record: NoiseRecord, settings: Settings) -> Conversion:
    noise = record.gaussian
    masks = record.masks
    return Conversion(
        offset=record.offset,
        scale=noise.unit * record.strength,
        sigmas=noise.sigmas,
        clipping=_clipping(record, settings),
        stabiliser=noise.stabiliser,
        colours=noise.colours,
        mask_values=masks.values if masks else None,
        mask_is_everywhere=masks.is_everywhere if masks else None,
        omit=settings.nan_policy == "omit",
    )


def _clipping(record: NoiseRecord, settings: Settings) -> np.ndarray:
    """Return ``(images, channels, 3)``: the black, the peak and the sigma with which clipping is corrected.

    How far clipping moved a mean does not grow with the strength. But noise that is left in place needs no correction.
    """
    luminance_strength, _ = settings.strengths
    sigmas = record.gaussian.sigmas * min(luminance_strength, record.strength, 1)
    clipping = np.empty((*sigmas.shape, 3))
    clipping[..., :2] = record.clipping[:, None]
    clipping[..., 2] = sigmas
    clipping[sigmas <= LEAST_SIGMA] = NOT_CLIPPED
    return clipping


def _measurements(record: NoiseRecord, conversion: Conversion, settings: Settings) -> Measurements:
    """Return what the steps need of the record, in the units of the normalised images."""
    scale = np.where(conversion.scale, conversion.scale, 1)  # it is 0 where there is no noise
    colours = conversion.colours
    components = record.components
    return Measurements(
        covariance=record.gaussian.covariance,
        centres=np.empty((len(scale), 0), np.float32),  # `with_regions` fills these in
        stripes=(record.stripes / scale[:, None, None]).astype(np.float32),
        first_is_luminance=bool(colours) or settings.hints.first_is_luminance,
        network=for_normalised_images(record.network, record.offset, scale, colours) if record.network else None,
        drift=record.drift,
        finest_step=None if record.finest_step is None else record.finest_step / scale,
        axes=components.axes if components else None,
        means=(components.means - record.offset) / scale[:, None] if components else None,
    )
