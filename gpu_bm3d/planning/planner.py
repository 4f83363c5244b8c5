"""Decide, from the record of each image's noise and from the settings, what is to be done to it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..backends.base import Backend
from ..backends.filters import FUSED_BLOCK
from ..common.arrays import Array
from ..common.layout import Stack
from ..common.settings import Settings
from ..methods.conversion import Conversion
from ..methods.steps import Measurements, Step
from ..methods.transforms import coefficient_variance
from ..noise.fitted.assembly import for_normalised_images
from ..noise.given import NoisePerImage
from ..noise.record import NoiseRecord, find_noise
from ..noise.sampling.samples import Samples, bytes_needed
from .choice_of_steps import Situation, list_steps
from .kept_plans import can_keep, kept_plan
from .plan import Plan
from .regions import with_regions
from .shared_noise import avoided_displacements

LEAST_SIGMA = 1e-20  # that float32 can divide by


def plan_images(
    backend: Backend, images: Array, noise: NoisePerImage, settings: Settings, pilot: Array = None
) -> list[Plan]:
    """Plan all the images."""
    parts = planning_parts(backend, images, noise, settings)
    return [plan for part in parts for plan in plan_part(backend, images, noise, settings, pilot, part)]


def planning_parts(backend: Backend, images: Array, noise: NoisePerImage, settings: Settings) -> list[slice]:
    """Cut images into parts of which a survey fits the device. None is much more than the device takes at a time."""
    needed = bytes_needed(images.shape[1:], noise, bool(settings.profile.regions))
    count = backend.device.memory() // needed
    if backend.xp is not np:
        in_a_batch = backend.device.batch_values // math.prod(images.shape[1:])
        # Even a quarter of a batch is halved, so that the second half is planned while the GPU works.
        count = min(count, in_a_batch, max(in_a_batch // 4, -(-len(images) // 2)))
    count = max(1, count)
    return [slice(start, min(start + count, len(images))) for start in range(0, len(images), count)]


def plan_part(
    backend: Backend, images: Array, noise: NoisePerImage, settings: Settings, pilot: Array, part: slice
) -> list[Plan]:
    """Plan some of the images, in halves if memory runs out."""
    try:
        own_pilot = None if pilot is None else pilot[part]
        seen = Samples.of(images[part], noise[part], bool(settings.profile.regions), own_pilot)
        plans = make_plans(backend, seen, noise[part], settings)
        return [replace(plan, images=plan.images + part.start) for plan in plans] if part.start else plans
    except MemoryError:
        if part.stop - part.start == 1:
            raise
    with backend.device.active():
        backend.device.release()
    middle = (part.start + part.stop) // 2
    halves = slice(part.start, middle), slice(middle, part.stop)
    return [plan for half in halves for plan in plan_part(backend, images, noise, settings, pilot, half)]


def make_plans(backend: Backend, seen: Samples, noise: NoisePerImage, settings: Settings) -> list[Plan]:
    """Return plans that cover the sampled images."""
    plans: list[Plan] = []
    for record in find_noise(backend, seen, noise, settings):
        if can_keep(record):
            plans.append(kept_plan(seen, record, settings, make=partial(next, plan_record(seen, record, settings))))
        else:
            plans += plan_record(seen, record, settings)
    return [with_regions(backend, plan, seen.region_crops, seen.pilots) for plan in plans]


def plan_record(seen: Samples, record: NoiseRecord, settings: Settings, stack: Stack | None = None) -> Iterator[Plan]:
    """Plan images whose noise is of one kind. With a `stack`, they are its planes."""
    conversion = _conversion(record, settings)
    measured = _measurements(record, conversion, settings)
    shared = Situation(
        heaviness=0,
        coarse_heaviness=0,
        pixels=seen.size[0] * seen.size[1],
        colours=record.gaussian.colours,
        is_white=measured.covariance.shape[2] == 1,
        blotchy=record.blotchy,
        stripes=record.along,
        levels=record.levels,
        has_pilot=seen.pilots is not None,
        stack=stack,
        strength=record.strength,
        avoided=settings.hints.avoided or (),
    )
    own = {
        "heaviness": record.heaviness,
        "coarse_heaviness": _coarse_heaviness(record),
        "has_mask": record.masks.is_present if record.masks else np.zeros(len(record.images), bool),
        "components": record.components.counts if record.components else np.zeros(len(record.images), int),
    }
    columns = {name: column.tolist() for name, column in own.items()}
    if settings.hints.avoided is None and measured.covariance.shape[2] > 1 and not stack:
        columns["avoided"] = avoided_displacements(measured.covariance, measured.first_is_luminance)
    images_by_values = defaultdict(list)
    for i, values in enumerate(zip(*columns.values(), strict=True)):
        images_by_values[values].append(i)
    images_by_steps: dict[tuple[Step, ...], list[int]] = defaultdict(list)
    for values, images in images_by_values.items():
        images_by_steps[list_steps(settings, shared._replace(**dict(zip(columns, values, strict=True))))] += images
    for steps, images in images_by_steps.items():
        yield Plan(record.images, record.models, conversion, steps, measured, record.faint).part(sorted(images))


def _coarse_heaviness(record: NoiseRecord) -> np.ndarray:
    """Return the heaviness of white noise that would be as strong in a block's mean."""
    covariance = record.gaussian.covariance[:, 0]
    if covariance.shape[1] == 1:
        return record.heaviness
    return np.rint(record.heaviness * np.sqrt(coefficient_variance("dct", FUSED_BLOCK, covariance)[:, 0])).astype(int)


def _conversion(record: NoiseRecord, settings: Settings) -> Conversion:
    noise, masks = record.gaussian, record.masks
    # How far clipping moved a mean does not depend on the strength. But noise that is left in place needs no cure.
    clipping = np.empty((*noise.sigmas.shape, 3))
    clipping[..., :2] = record.clipping[:, None]
    clipping[..., 2] = noise.sigmas * min(settings.strengths[0], record.strength, 1)
    clipping[clipping[..., 2] <= LEAST_SIGMA] = -np.inf, np.inf, 1
    return Conversion(
        offset=record.offset,
        scale=noise.unit * record.strength,
        sigmas=noise.sigmas,
        clipping=clipping,
        stabiliser=noise.stabiliser,
        colours=noise.colours,
        mask_values=masks.values if masks else None,
        mask_is_everywhere=masks.is_everywhere if masks else None,
        omit=settings.nan_policy == "omit",
    )


def _measurements(record: NoiseRecord, conversion: Conversion, settings: Settings) -> Measurements:
    scale, colours = np.where(conversion.scale, conversion.scale, 1), conversion.colours
    components = record.components
    return Measurements(
        covariance=record.gaussian.covariance,
        centres=np.empty((len(scale), 0), np.float32),
        stripes=(record.stripes / scale[:, None, None]).astype(np.float32),
        first_is_luminance=bool(colours) or settings.hints.first_is_luminance,
        network=record.network and for_normalised_images(record.network, record.offset, scale, colours),
        drift=record.drift,
        finest_step=None if record.finest_step is None else record.finest_step / scale,
        axes=components.axes if components else None,
        means=(components.means - record.offset) / scale[:, None] if components else None,
    )
