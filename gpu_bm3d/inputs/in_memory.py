"""An array that is in memory, on the host or on a GPU."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import beside, check_finite, device_of, namespace
from ..backends.base import Backend
from ..backends.device import Array
from ..layout import Layout
from ..noise.given import NoisePerImage, SigmaMap, noise_of_slab
from ..noise.models import Noise
from ..noise.samples import Samples
from ..planning.plan import Plan
from ..planning.planner import plan_images
from ..planning.stack_planner import plan_slab
from ..progress import progress_bar
from ..running.scheduler import run_plans
from ..running.slabs import OVERLAP, fade, slabs
from ..running.submission import Buffers
from ..settings import Settings
from .backend_choice import open_backends
from .companions import check_companions, warn_of_rounding

MOST_COPIED = 8 << 20  # bytes. A larger array, which may be a memory map, is taken in parts that need no copy


def denoise_array(
    image: Array,
    layout: Layout,
    noise: NoisePerImage,
    settings: Settings,
    *,
    dtype: np.dtype | None = None,
    pilot: Array = None,
    out: Array = None,
    progress: bool = False,
    found: list[Noise | None] | None = None,
) -> Array:
    """Denoise a NumPy or CuPy array into `out`, or into a new array beside it.

    `found` is given each image's noise model.
    """
    xp, device = namespace(image), device_of(image)
    with beside(image):
        check_companions(image, settings, dtype, pilot, out)
        backends = open_backends(settings, device)
        if settings.nan_policy == "raise":
            check_finite(image)
        if out is None:
            out = xp.empty(image.shape, image.dtype if dtype is None else dtype)
        if not image.size:
            return out

        target = out
        if device is not None and backends[0].xp is np:
            image, pilot = image.get(), None if pilot is None else pilot.get()
            target = np.empty(out.shape, out.dtype)
        views = _Views(*(None if each is None else layout.in_order(each) for each in (image, pilot, target)))
        with progress_bar(progress, _pixels_filtered(layout)) as advance:
            job = _Job(backends, settings, advance)
            models = job.stacks(views, noise, layout.kind) if layout.kind else job.batch(views, noise)
        if found is not None:
            found[:] = models
        if target is not out:
            out[...] = xp.asarray(target)
        return out


def _pixels_filtered(layout: Layout) -> int:
    planes = sum(each.stop - each.start for each in slabs(layout.stacked.length)) if layout.stacked else 1
    return math.prod(layout.batch) * planes * math.prod(layout.ordered[-2:])


class _Views(NamedTuple):
    """The caller's arrays, each as ``(..., channels, height, width)``."""

    image: Array
    pilot: Array
    out: Array

    def at(self, index: Any) -> "_Views":
        """Index all three."""
        return _Views(*(None if each is None else each[index] for each in self))

    def flat(self) -> "_Views":
        """Merge the leading axes. That makes a copy of an array whose strides do not allow it."""
        return _Views(*(None if each is None else each.reshape(-1, *each.shape[-3:]) for each in self))

    def would_copy_much(self) -> bool:
        """Whether `flat` would."""
        return any(each is not None and each.nbytes > MOST_COPIED and not _merges(each) for each in self)


def _merges(array: Array) -> bool:
    """Whether the leading axes can be seen as one."""
    axes = [(side, stride) for side, stride in zip(array.shape[:-3], array.strides, strict=False) if side > 1]
    return all(outer == side * inner for (_, outer), (side, inner) in pairwise(axes))


@dataclass(frozen=True)
class _Job:
    """Plans and runs the parts of one call. Each method returns the noise model of each image."""

    backends: Sequence[Backend]
    settings: Settings
    advance: Callable[[float], object]

    def _run(self, plans: list[Plan], views: _Views, noise: NoisePerImage) -> list[Noise | None]:
        image = views.image
        buffers = Buffers(image, views.pilot, views.out, image.shape[2:], sigma_map=_map_beside(image, noise))
        warn_of_rounding(plans, views.out.dtype)
        run_plans(self.backends, plans, buffers, self.advance)
        models = {i: model for plan in plans for i, model in zip(plan.images.tolist(), plan.models, strict=True)}
        return [models[i] for i in range(len(image))]

    def batch(self, views: _Views, noise: NoisePerImage) -> list[Noise | None]:
        """Denoise independent images."""
        if views.would_copy_much():
            count = math.prod(views.image.shape[1:-3])
            parts = ((views.at(i), noise[i * count : (i + 1) * count]) for i in range(len(views.image)))
            return [model for part in parts for model in self.batch(*part)]
        flat = views.flat()
        # All are planned first, so that nothing waits later.
        models = self._run(plan_images(self.backends[0], flat.image, noise, self.settings, flat.pilot), flat, noise)
        if not _merges(views.out):
            views.out[...] = flat.out.reshape(views.out.shape)
        return models

    def stacks(self, views: _Views, noise: NoisePerImage, kind: str) -> list[Noise | None]:
        """Denoise a batch of videos or of volumes, a slab at a time."""
        *batch, length = views.image.shape[:-3]
        models: list[Noise | None] = []
        for entry, index in enumerate(np.ndindex(*batch)):
            for planes in slabs(length):
                slab, own_noise = views.at(index).at(planes), noise_of_slab(noise, entry, planes, length)
                shared = slab.out[: OVERLAP if planes.start else 0]
                earlier = shared.copy()
                seen = Samples.of_slab(slab.image, own_noise, slab.pilot)
                plans = plan_slab(self.backends[0], seen, own_noise, self.settings, kind)
                models += self._run(plans, slab, own_noise)[len(shared) :]
                shared[...] = fade(earlier, shared)
        return models


def _map_beside(stack: Array, noise: NoisePerImage) -> Array:
    """Return any map of sigma in the shape of the images, and on their device."""
    if not isinstance(noise, SigmaMap):
        return None
    xp = namespace(stack)
    values = noise.values if xp is np else xp.asarray(noise.values, np.float64)
    return xp.broadcast_to(values, stack.shape)
