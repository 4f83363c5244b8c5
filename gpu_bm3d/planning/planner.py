"""Decide, from samples of each image, what is to be done to it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import to_host
from ..backends.base import Backend
from ..backends.device import Array
from ..colour import COLOUR_SPACES
from ..layout import Stack
from ..methods.conversion import Conversion
from ..methods.steps import Measurements, Step
from ..methods.transforms import coefficient_variance
from ..noise.models import CameraNoise, StripeNoise
from ..noise.stripes import stripe_offsets
from ..settings import NoisePerImage, Settings
from . import noise_rows, samples, thumbnails
from .choice_of_steps import Situation, list_steps
from .estimation import estimate_models
from .likeness import planes_are_alike
from .noise_level import noise_levels, warn_of_scale
from .noise_rows import NoiseRows
from .plan import Plan
from .regions import with_regions
from .samples import Samples


def plan_images(
    backend: Backend,
    images: Array,
    noise: NoisePerImage,
    settings: Settings,
    pilot: Array = None,
    stack: Stack | None = None,
) -> list[Plan]:
    """Plan images, as many at a time as a survey of them fits the device; or else the planes of stacks."""
    if stack:
        return list(_plan_stacks(backend, images, noise, settings, pilot, stack))
    regions, plans = bool(settings.profile.regions), []
    with backend.device.active():
        count = max(1, backend.device.memory() // samples.bytes_needed(images.shape[1:], noise, regions))
    for part in (slice(start, start + count) for start in range(0, len(images), count)):
        seen = Samples.of(images[part], noise[part], regions, None if pilot is None else pilot[part])
        plans += [
            replace(plan, images=plan.images + part.start) for plan in make_plans(backend, seen, noise[part], settings)
        ]
    return plans


def _plan_stacks(
    backend: Backend, planes: Array, noise: NoisePerImage, settings: Settings, pilot: Array, stack: Stack
) -> Iterator[Plan]:
    for i, start in enumerate(range(0, len(planes), stack.length)):
        own = slice(start, start + stack.length)
        seen = Samples.of_stack(planes[own], noise[i : i + 1], None if pilot is None else pilot[own])
        plan = plan_as_one(backend, seen, noise[i : i + 1], settings, stack)
        yield replace(plan, images=plan.images + start)


def plan_as_one(backend: Backend, seen: Samples, noise: NoisePerImage, settings: Settings, stack: Stack) -> Plan:
    """Plan all the planes of a video or a volume alike, so that nothing flickers."""
    (plan,) = make_plans(backend, seen.pooled(), noise, settings, stack)
    return replace(plan.repeated(stack.length), images=np.arange(stack.length))


def make_plans(
    backend: Backend, seen: Samples, noise: NoisePerImage, settings: Settings, stack: Stack | None = None
) -> list[Plan]:
    """Return plans that cover the sampled images."""
    values = thumbnails.finite_values(seen.thumbnails)
    opponent, models = settings.opponent and values.shape[1] == 3, np.full(len(values), None, object)
    if isinstance(noise, np.ndarray):
        warn_of_scale(values, seen.thumbnails.dtype, noise, settings)
        kinds = [noise_rows.from_sigmas(noise, opponent)]
    else:
        models[:] = estimate_models(backend, seen, values, noise, settings)
        kinds = list(noise_rows.from_models(list(models), values, opponent))
    plans = (
        plan
        for rows in kinds
        for plan in _plan_alike(seen, rows, values[rows.images], models[rows.images], settings, stack)
    )
    return [with_regions(backend, plan, seen.crops, seen.pilots) for plan in plans]


def _plan_alike(
    seen: Samples, rows: NoiseRows, values: np.ndarray, models: np.ndarray, settings: Settings, stack: Stack | None
) -> Iterator[Plan]:
    """Plan images whose noise is of one kind."""
    faint = thumbnails.is_faint(values) & (seen.thumbnails.dtype.kind != "f")
    values = rows.stabiliser.forward(np, values) if rows.stabiliser else values
    rows = noise_rows.with_shared_noise(rows, values)
    first_is_luminance = bool(rows.colours) or settings.first_is_luminance
    # Matching counts in the noise of what it compares, which in a camera's files is mostly luminance's.
    typical = np.maximum(rows.variance.mean(axis=1), rows.variance[:, 0] * first_is_luminance)
    conversion = _conversion(rows, values, rows.unit * np.sqrt(typical), seen.thumbnails.dtype, settings)
    covariance = rows.covariance / np.where(typical, typical, 1)[:, None, None, None]
    stripes = _stripes(seen, rows, models, conversion)
    measured = Measurements(covariance, np.empty((len(values), 0), np.float32), stripes, first_is_luminance)
    stack = stack if stack and planes_are_alike(seen.neighbours, stack, conversion, measured) else None
    for steps, members in _choose_steps(seen, rows, values, conversion.scale, covariance, settings, stack).items():
        yield Plan(rows.images, models, conversion, steps, measured, faint).part(members)


def _conversion(
    rows: NoiseRows, values: np.ndarray, sigma: np.ndarray, dtype: np.dtype, settings: Settings
) -> Conversion:
    clipping = np.empty((*rows.sigmas.shape, 3))
    clipping[...] = -np.inf, np.inf, 1
    if rows.covariance.shape[2] == 1 and not rows.stabiliser and settings.declips:  # other noise is weaker near black
        limits = thumbnails.clipping_limits(values, dtype.kind != "f", rows.sigmas.mean(axis=1))
        sigmas = rows.sigmas * settings.strength
        clipped = np.dstack([np.broadcast_to(limits[:, None], (*sigmas.shape, 2)), sigmas])
        clipping = np.where(sigmas[..., None] > 1e-20, clipped, clipping)
    offset, omit = thumbnails.median(values), settings.nan_policy == "omit"
    return Conversion(offset, sigma * settings.strength, rows.sigmas > 0, clipping, rows.stabiliser, rows.colours, omit)


def _stripes(seen: Samples, rows: NoiseRows, models: np.ndarray, conversion: Conversion) -> np.ndarray:
    if not isinstance(rows.like, StripeNoise):
        return np.empty((len(models), 0, 0), np.float32)
    lines = seen.rows if rows.like.along == "columns" else seen.columns
    offsets = np.array(
        [stripe_offsets(model, to_host(lines[i])) for i, model in zip(rows.images.tolist(), models, strict=True)]
    )
    offsets /= np.where(conversion.scale, conversion.scale, 1)[:, None, None]
    return (COLOUR_SPACES[rows.colours].forward @ offsets if rows.colours else offsets).astype(np.float32)


def _choose_steps(
    seen: Samples,
    rows: NoiseRows,
    values: np.ndarray,
    sigma: np.ndarray,
    covariance: np.ndarray,
    settings: Settings,
    stack: Stack | None,
) -> dict[tuple[Step, ...], list[int]]:
    """Return each list of steps that is needed, with the images that get it."""
    span = settings.data_range or (255 if seen.thumbnails.dtype.itemsize == 1 else None)
    levels = noise_levels(values, sigma, span, bool(rows.stabiliser))
    coarse = np.sqrt(coefficient_variance("dct", 8, covariance[:, 0])[:, 0]) if covariance.shape[2] > 1 else 1
    pairs = list(zip(levels.tolist(), np.rint(levels * coarse).astype(int).tolist(), strict=True))
    camera, stripes = isinstance(rows.like, CameraNoise), getattr(rows.like, "along", None)
    shared = seen.size[0] * seen.size[1], rows.colours, camera, stripes, seen.pilots is not None, stack
    groups: dict[tuple[Step, ...], list[int]] = defaultdict(list)
    members = {pair: groups[list_steps(settings, Situation._make(pair + shared))] for pair in set(pairs)}
    for i, pair in enumerate(pairs):
        members[pair].append(i)
    return groups
