"""Plan a batch a *part* at a time, so that the samples of each part fit the device."""

import math
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..common.arrays import Array
from ..common.settings import Settings
from ..noise.given import NoisePerImage
from ..noise.sampling.samples import Samples, bytes_needed
from .plan import Plan
from .planner import make_plans

SMALLEST_GPU_PART = 1 / 4  # of the images that fill the GPU. Less would leave it idle between launches


def plan_images(
    backend: Backend, images: Array, noise: NoisePerImage, settings: Settings, pilot: Array = None
) -> list[Plan]:
    """Return plans that cover all the images of a batch."""
    plans = []
    for part in planning_parts(backend, images, noise, settings):
        plans += plan_part(backend, images, noise, settings, pilot, part)
    return plans


def planning_parts(backend: Backend, images: Array, noise: NoisePerImage, settings: Settings) -> list[slice]:
    """Cut a batch into the parts that are planned at once."""
    bytes_per_image = bytes_needed(images.shape[1:], noise, bool(settings.profile.regions))
    count = backend.device.memory() // bytes_per_image
    if backend.xp is not np:
        # At least two parts, if they are not too small, so that the second is planned while the GPU runs the first.
        fills_gpu = backend.device.batch_values // math.prod(images.shape[1:])
        half = max(math.ceil(len(images) / 2), int(SMALLEST_GPU_PART * fills_gpu))
        count = min(count, fills_gpu, half)
    count = max(1, count)
    return [slice(start, min(start + count, len(images))) for start in range(0, len(images), count)]


def plan_part(
    backend: Backend, images: Array, noise: NoisePerImage, settings: Settings, pilot: Array, part: slice
) -> list[Plan]:
    """Return plans that cover ``images[part]``. If memory runs out, each half of the part is planned by itself."""
    try:
        return _plan_at_once(backend, images, noise, settings, pilot, part)
    except MemoryError:
        if part.stop - part.start == 1:
            raise
    with backend.device.active():
        backend.device.release()
    middle = (part.start + part.stop) // 2
    plans = plan_part(backend, images, noise, settings, pilot, slice(part.start, middle))
    return plans + plan_part(backend, images, noise, settings, pilot, slice(middle, part.stop))


def _plan_at_once(
    backend: Backend, images: Array, noise: NoisePerImage, settings: Settings, pilot: Array, part: slice
) -> list[Plan]:
    samples = Samples.of(
        images[part],
        noise[part],
        regions=bool(settings.profile.regions),
        pilot=None if pilot is None else pilot[part],
    )
    plans = make_plans(backend, samples, noise[part], settings)
    if part.start == 0:
        return plans
    return [replace(plan, images=plan.images + part.start) for plan in plans]
