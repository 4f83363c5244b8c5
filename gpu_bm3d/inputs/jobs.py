"""Plan and run the parts of one call: the chunks of a batch, or the slabs of a stack."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..backends.base import Backend
from ..common.ahead import ahead
from ..common.arrays import Array, namespace, on_device
from ..common.settings import Settings
from ..noise.given import NoisePerImage, noise_of_slab
from ..noise.models import Noise
from ..noise.sampling.samples import Samples
from ..noise.sigma_maps import SigmaMap
from ..planning.plan import Plan
from ..planning.planner import plan_part, planning_parts
from ..planning.stack_planner import plan_slab
from ..running.scheduler import run_plans
from ..running.slabs import OVERLAP, fade, slabs
from ..running.submission import Buffers
from .companions import warn_of_rounding

MOST_COPIED = 8 << 20  # bytes. A larger array, which may be a memory map, is taken in parts that need no copy

_Chunks: TypeAlias = Generator[list[Plan], None, None]


class Views(NamedTuple):
    """The caller's arrays, each as ``(..., channels, height, width)``."""

    image: Array
    pilot: Array
    out: Array

    def at(self, index: Any) -> "Views":
        """Index all three."""
        return Views(*(None if each is None else each[index] for each in self))

    def flat(self) -> "Views":
        """Merge the leading axes. That makes a copy of an array whose strides do not allow it."""
        return Views(*(None if each is None else each.reshape(-1, *each.shape[-3:]) for each in self))

    def would_copy_much(self) -> bool:
        """Whether `flat` would."""
        return any(each is not None and each.nbytes > MOST_COPIED and not _merges(each) for each in self)


class _Slab(NamedTuple):
    """Some planes of a stack."""

    views: Views
    noise: NoisePerImage
    shared: int  # how many of the first planes the slab before had too


def _merges(array: Array) -> bool:
    """Whether the leading axes can be seen as one."""
    axes = [(side, stride) for side, stride in zip(array.shape[:-3], array.strides, strict=False) if side > 1]
    return all(outer == side * inner for (_, outer), (side, inner) in pairwise(axes))


def _with_room(plan: Callable[[Backend, Any], list[Plan]], backend: Backend, part: Any) -> list[Plan]:
    """Plan a part. If memory runs out, let go of what earlier calls have kept, and try once more."""
    try:
        return plan(backend, part)
    except MemoryError:
        pass  # until it is over, the error's frames hold their buffers
    with backend.device.active():
        backend.device.release()
    try:
        return plan(backend, part)
    except MemoryError as error:
        if backend.xp is np:
            raise
        raise MemoryError("the GPU has no memory to measure the noise; free some, or choose another backend") from error


@dataclass(frozen=True)
class Job:
    """Plans and runs the parts of one call. Each method returns the noise model of each image."""

    backends: Sequence[Backend]
    settings: Settings
    advance: Callable[[float], object]
    is_unchecked: bool

    def _planned(self, plan: Callable[[Backend, Any], list[Plan]], parts: Sequence[Any], image: Array) -> _Chunks:
        """Yield the plans of each part of an array. Those of the next are made while these are carried out."""
        is_alone = self.settings.threads == 1 and len(self.backends) == 1  # each of several GPUs has a thread
        if len(parts) == 1 or on_device(image) or is_alone:  # a device's array has its own stream
            return (_with_room(plan, self.backends[0], part) for part in parts)
        planner = self.backends[0].twin()

        def aside(part: Any) -> list[Plan]:
            with planner.device.aside():
                return _with_room(plan, planner, part)

        return ahead(map(aside, parts), lead=1)

    def _run(self, chunks: Iterator[list[Plan]], views: Views, noise: NoisePerImage) -> list[Noise | None]:
        image = views.image
        buffers = Buffers(
            images=image,
            pilot=views.pilot,
            out=views.out,
            size=image.shape[2:],
            sigma_map=_map_beside(image, noise),
            is_unchecked=self.is_unchecked,
        )
        models = np.empty(len(image), object)

        def noted(plans: list[Plan]) -> list[Plan]:
            warn_of_rounding(plans, views.out.dtype)
            for plan in plans:
                models[plan.images] = plan.models
            return plans

        run_plans(self.backends, noted(next(chunks)), buffers, self.advance, later=map(noted, chunks))
        return list(models)

    def batch(self, views: Views, noise: NoisePerImage) -> list[Noise | None]:
        """Denoise independent images."""
        if views.would_copy_much():
            count = math.prod(views.image.shape[1:-3])
            entries = ((views.at(i), noise[i * count : (i + 1) * count]) for i in range(len(views.image)))
            return [model for entry in entries for model in self.batch(*entry)]
        flat = views.flat()

        def plan(backend: Backend, part: slice) -> list[Plan]:
            return plan_part(backend, flat.image, noise, self.settings, flat.pilot, part)

        parts = planning_parts(self.backends[0], flat.image, noise, self.settings)
        with closing(self._planned(plan, parts, flat.image)) as chunks:
            models = self._run(chunks, flat, noise)
        if not _merges(views.out):
            views.out[...] = flat.out.reshape(views.out.shape)
        return models

    def stacks(self, views: Views, noise: NoisePerImage, kind: str) -> list[Noise | None]:
        """Denoise a batch of videos or of volumes, a slab at a time."""
        *batch, length = views.image.shape[:-3]
        parts = [
            _Slab(
                views=views.at(index).at(planes),
                noise=noise_of_slab(noise, entry, planes, length),
                shared=OVERLAP if planes.start else 0,
            )
            for entry, index in enumerate(np.ndindex(*batch))
            for planes in slabs(length)
        ]

        def plan(backend: Backend, slab: _Slab) -> list[Plan]:
            seen = Samples.of_slab(slab.views.image, slab.noise, slab.views.pilot)
            return plan_slab(backend, seen, slab.noise, self.settings, kind)

        models: list[Noise | None] = []
        with closing(self._planned(plan, parts, views.image)) as chunks:
            for slab, plans in zip(parts, chunks, strict=True):
                shared = slab.views.out[: slab.shared]
                earlier = shared.copy()
                models += self._run(iter([plans]), slab.views, slab.noise)[slab.shared :]
                fade(earlier, shared)
        return models


def _map_beside(stack: Array, noise: NoisePerImage) -> Array:
    """Return any map of sigma in the shape of the images, and on their device."""
    if not isinstance(noise, SigmaMap):
        return None
    xp = namespace(stack)
    values = noise.values if xp is np else xp.asarray(noise.values, np.float64)
    return xp.broadcast_to(values, stack.shape)
